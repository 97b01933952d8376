# @package _global_
# The one network that GuitarML's Proteus plays. The rate belongs to the capture, so `ampfit fit` sets it there.
defaults: [lstm@model, _self_]

model:
  hidden: 40
  skip: true
  unity_skip: true
ingest:
  sample_rate: 44100
