"""Recording a capture: the signal that is sent, and the takes that come back."""
