"""Fitting models. fit.py is the way in, and loop.py is the training loop."""
