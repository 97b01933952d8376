# @package _global_
# The recipe of Calahorrano Franco 2023 (tables 6 and 7): the 10 x 12 WaveNet and the 64-unit LSTM.
defaults:
  - override /model: wavenet
  - override /loss: pre_emphasis

fit_models: [wavenet, lstm]

split:
  method: contiguous

loss:
  pre_emphasis: 0.95 # the thesis gives no value; this is that of Damskagg et al. 2019, which it follows

optimizer:
  name: adam
  learning_rate: 3.0e-3
  betas: [0.9, 0.999]
  schedule: constant
  restarts: []
  weight_decay: 0.0
  clip_norm: 0.0
  averaging: 0.0

training:
  teachers: 0
  learn_validation: 0.0
  starting_weights: false
  steps: null
  epochs: 1500
  patience_epochs: null
  validate_every_epochs: null
  validate_on: esr
  batch: 64
  window_seconds: 0.1
  overlap: 0.0
  random_offsets: false
  splicing: false
  warm_up_samples: 2048
  truncation_samples: 19200 # a whole window at any rate: one step a batch
  player_activations: never
