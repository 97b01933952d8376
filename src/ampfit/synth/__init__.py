"""Test signals and reference effects, for experiments without hardware."""
