# Less swayed by clicks and other outliers in the recording.
esr: 0.0
weighted_esr: 0.0
mse: 0.0
dc: 0.0
log_cosh: 2.0
stft: 0.0
relative_stft: 0.0
silence: 0.0
hot_input: 0.0
aliasing: 0.0
