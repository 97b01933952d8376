"""Scoring a model with knobs: its error at each setting, and what each knob does."""
