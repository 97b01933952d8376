# @package _global_
# Table 5.5 of Castellón 2022, as a sweep: Deep Salience, trained on the clean bass and on the separated one.
# Each is tested on both, and on the mix. The thesis used Slakh2100, with `separator: demucs:NAME`.
defaults:
  - override /model: deep_salience
  - override /loss: standard

model:
  augment: false

optimizer:
  name: adam
  learning_rate: 0.001
  betas: [0.9, 0.999]
  schedule: constant
  restarts: []
  weight_decay: 0
  clip_norm: 0
  averaging: 0

training:
  teachers: 0
  learn_validation: 0.0
  starting_weights: false
  steps: 10000 # its "epochs" are single batches
  epochs: null
  patience_epochs: null
  validate_every_epochs: null
  batch: 32
  window_seconds: 0.58 # 50 frames

hydra:
  sweeper:
    params:
      model.hears: part,separated
