"""What the commands add for a device with knobs."""
