# Plain ESR alone.
esr: 1.0
weighted_esr: 0.0
stft: 0.0
