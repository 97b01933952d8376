"""Fitting models to a capture: batches, losses, optimisers, schedules and checkpoints."""
