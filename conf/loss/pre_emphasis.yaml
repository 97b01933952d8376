# ESR after a first-order high-pass (Damskagg et al. 2019).
esr: 0.0
weighted_esr: 1.0
weighting: pre_emphasis
stft: 0.0
