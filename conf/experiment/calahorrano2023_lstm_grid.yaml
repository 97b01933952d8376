# @package _global_
# Table 5 of Calahorrano Franco 2023: units by epochs, four runs.
defaults: [calahorrano2023, _self_]

fit_models: [lstm]

hydra:
  sweeper:
    params:
      model: lstm
      model.hidden: 16,80
      training.epochs: 1000,1700
