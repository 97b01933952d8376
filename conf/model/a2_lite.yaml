# NAM's A2 lite: 1,871 weights.
defaults: [a2, _self_]

channels: 3
