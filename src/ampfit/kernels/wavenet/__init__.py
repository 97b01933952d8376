"""Playing a WaveNet, as a table of a few operations and the kernel that runs it. training/ has its own."""
