# The default: quiet on silence, within the device's level under a boost, and with no imitated hiss.
esr: 1.0
weighted_esr: 0.0
mse: 0.0
dc: 0.0
log_cosh: 0.0
stft: 0.0
relative_stft: 0.01
silence: 0.05
hot_input: 0.2
aliasing: 0.025
