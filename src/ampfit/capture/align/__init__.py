"""Lining the wet signal up with the dry one. Start at `alignment`."""
