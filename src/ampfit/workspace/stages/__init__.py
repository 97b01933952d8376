"""One module a stage: read its resolved file, call the library, write its outputs, log."""
