# @package _global_
# The default recipe: cascades learn the device and teach the network, which also learns to behave.
defaults:
  - override /loss: clean

training:
  teachers: 3
