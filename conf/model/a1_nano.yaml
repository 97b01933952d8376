# NAM's A1 nano: 842 weights.
defaults: [a1_lite, _self_]

channels: 4
second:
  channels: 2
