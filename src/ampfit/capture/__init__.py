"""From recordings to an aligned, checked and split capture."""
