# @package _global_
# An acoustic guitar's pickup (dry) and a microphone (wet), recorded together.
defaults:
  - override /model: linear

fit_models: [linear, linear_restored, hybrid_pickup]

align:
  margin_samples: 64 # the body reaches the microphone a little before the measured onset; 1.5 ms of delay

split:
  method: per_take # so that every style of playing is in every part

training:
  steps: 2500
  window_seconds: 0.4 # as long as the network looks back, or most of a step would be warm-up
