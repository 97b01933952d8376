"""Measuring signals: frame classes, the harmonic decomposition and linear fits."""
