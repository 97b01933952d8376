# Trades a little ESR for a closer spectrum.
esr: 1.0
weighted_esr: 0.0
mse: 0.0
dc: 0.0
log_cosh: 0.0
stft: 0.1
relative_stft: 0.0
silence: 0.0
hot_input: 0.0
aliasing: 0.0
