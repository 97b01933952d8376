# @package _global_
# An acoustic guitar's pickup (dry) and a microphone (wet), recorded together.
defaults:
  - override /model: linear
  - override /loss: standard
  - override /optimizer: soap

fit_models: [linear, linear_restored, hybrid_pickup]

align:
  margin_samples: 64 # the body reaches the microphone a little before the measured onset; 1.5 ms of delay

split:
  method: per_take # so that every style of playing is in every part

optimizer:
  learning_rate: null
  betas: [0.9, 0.99]
  weight_decay: null
  clip_norm: 1.0
  averaging: 0.05
  schedule: linear
  restarts: []

training:
  teachers: 0
  learn_validation: 0.0
  starting_weights: false
  steps: 2500
  epochs: null
  patience_epochs: null
  validate_every_epochs: null
  validate_on: esr
  batch: null
  window_seconds: 0.4 # as long as the network looks back, or most of a step would be warm-up
  overlap: 0.0
  random_offsets: true
  splicing: true
  warm_up_samples: 2048
  truncation_samples: 256
  player_activations: auto
