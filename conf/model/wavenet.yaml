# The gated WaveNet with a linear mixer (Damskagg et al. 2019, as Calahorrano 2023 sizes it).
defaults: [family_wavenet, _self_]

layers: 10
channels: 12
kernel: 3
dilations: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512]
activation: tanh
gated: true
mixer: true
