# NAM's A2 full: 12,146 weights.
defaults: [family_wavenet, _self_]

layers: 23
channels: 8
kernel: [6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 15, 15, 6, 6, 6, 6, 6, 6, 6]
dilations: [1, 3, 7, 17, 41, 101, 239, 1, 3, 7, 17, 41, 101, 239, 1, 13, 1, 3, 7, 17, 41, 101, 239]
activation: leaky_relu
gated: false
mixer: false
head_kernel: 16
