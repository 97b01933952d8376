# @package _global_
# The default recipe by name: the clean loss, and distillation from three cascades.
defaults:
  - override /loss: clean

training:
  teachers: 3
