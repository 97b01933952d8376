"""Data sets of songs: finding them, writing each into a folder of its own, and splitting them into parts."""
