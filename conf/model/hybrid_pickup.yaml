# A long filter and then a WaveNet that corrects it, for a pickup and a microphone. The WaveNet looks
# 16,383 samples back, far enough to follow how hard the guitar is played.
defaults:
  - hybrid
  - override /model@network: wavenet
  - _self_

order: filter_first
even_takes: true
network:
  layers: 14
  channels: 8
  kernel: 2
  dilations: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192]
