"""Scoring a model on a capture, and ranking the scores."""
