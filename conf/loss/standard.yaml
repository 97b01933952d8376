# The keys' own defaults. The small spectral term keeps quiet passages and the top octave right.
esr: 1.0
stft: 0.01
