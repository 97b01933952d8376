"""What the answers show. Start at `analysis`."""
