"""A WaveNet's passes, as tables of a few operations and the kernels that run them."""
