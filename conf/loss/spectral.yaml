# Trades a little ESR for a closer spectrum.
esr: 1.0
stft: 0.1
