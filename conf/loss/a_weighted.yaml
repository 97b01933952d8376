# ESR after low-passed A-weighting, plus a DC term (Wright and Valimaki 2020).
esr: 0.0
weighted_esr: 1.0
weighting: low_passed_a_weighting
dc: 1.0
stft: 0.0
