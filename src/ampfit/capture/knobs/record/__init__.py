"""Recording a device at many settings: which to record, and the folder that lists the takes."""
