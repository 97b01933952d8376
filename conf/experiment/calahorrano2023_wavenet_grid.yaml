# @package _global_
# Table 4 of Calahorrano Franco 2023: layers by channels by epochs, eight runs.
defaults: [calahorrano2023, _self_]

fit_models: [wavenet]

hydra:
  sweeper:
    params:
      model: wavenet
      model.layers: 10,24
      model.channels: 2,16
      training.epochs: 1000,1700
