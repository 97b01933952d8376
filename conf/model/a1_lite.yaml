# NAM's A1 lite: 6,554 weights.
defaults: [a1, _self_]

layers: 7
channels: 12
second:
  layers: 13
  channels: 6
  dilations: [128, 256, 512, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512]
