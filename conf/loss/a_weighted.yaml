# ESR after low-passed A-weighting, plus a DC term (Wright and Valimaki 2020).
esr: 0.0
weighted_esr: 1.0
weighting: low_passed_a_weighting
mse: 0.0
dc: 1.0
log_cosh: 0.0
stft: 0.0
relative_stft: 0.0
silence: 0.0
hot_input: 0.0
aliasing: 0.0
