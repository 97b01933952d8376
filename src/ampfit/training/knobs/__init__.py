"""Training on a capture with knobs."""
