"""A line as a player reads it: one score, and the files that are written from it."""
