"""Turning knobs while a model plays."""
