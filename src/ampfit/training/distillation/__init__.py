"""Distillation: a student network learns from teachers as well as from the recording."""
