# Quiet on silence, within the device's level with a boost in front, and with no imitated hiss.
esr: 1.0
stft: 0.0
relative_stft: 0.01
silence: 0.05
hot_input: 0.2
aliasing: 0.025
