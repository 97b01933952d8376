# NAM's A1 standard: 13,802 weights. Every NAM player loads it.
defaults: [family_wavenet, _self_]

layers: 10
channels: 16
kernel: 3
dilations: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512]
activation: tanh
gated: false
mixer: false
second:
  layers: 10
  channels: 8
  dilations: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512]
