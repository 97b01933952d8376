# ESR after a first-order high-pass (Damskagg et al. 2019).
esr: 0.0
weighted_esr: 1.0
weighting: pre_emphasis
mse: 0.0
dc: 0.0
log_cosh: 0.0
stft: 0.0
relative_stft: 0.0
silence: 0.0
hot_input: 0.0
aliasing: 0.0
