# NAM's A1 feather: 3,026 weights.
defaults: [a1_lite, _self_]

channels: 8
second:
  channels: 4
