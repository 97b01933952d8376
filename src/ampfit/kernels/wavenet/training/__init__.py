"""A WaveNet's training passes: fast convolutions of folded signals, as a table of operations."""
