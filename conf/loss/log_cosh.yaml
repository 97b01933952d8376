# Less swayed by clicks and other outliers in the recording.
esr: 0.0
weighted_esr: 0.0
log_cosh: 2.0
stft: 0.0
