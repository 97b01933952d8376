"""LSTM and GRU kernels, for playing and for training."""
