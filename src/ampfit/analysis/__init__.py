"""Measuring signals: frame classes, pitch, the harmonic decomposition and linear fits."""
