# @package _global_
# The recipe of Voltolini 2022 (sections 2.3 and 2.4), with its best network.
# Its two-model blend is model=voltolini_blend.
defaults:
  - override /model: voltolini_lstm
  - override /loss: a_weighted

fit_models: [voltolini_lstm]

align:
  latency_samples: 0 # as recorded

split:
  method: shuffled
  pieces_per_take: 2
  validation_fraction: 0.2
  test_fraction: 0.1

loss:
  dc: 0.0

optimizer:
  name: adam
  learning_rate: 0.01
  betas: [0.9, 0.999]
  weight_decay: 0.0
  clip_norm: 0.0
  averaging: 0.0
  schedule: plateau
  plateau_factor: 0.7
  plateau_epochs: 3
  restarts:
    - {epoch: 500, factor: 0.8}
    - {epoch: 700, factor: 0.1}

training:
  teachers: 0
  learn_validation: 0.0
  starting_weights: false
  steps: null
  epochs: 1000
  patience_epochs: 200
  validate_every_epochs: 3
  validate_on: weighted_esr
  batch: 7
  window_seconds: 7
  overlap: 0.75
  random_offsets: false
  splicing: true
  warm_up_samples: 2048
  truncation_samples: 2048
  player_activations: never
