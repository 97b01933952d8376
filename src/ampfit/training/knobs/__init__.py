"""Training on a capture with knobs, and baking one setting of the result."""
