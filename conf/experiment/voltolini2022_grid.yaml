# @package _global_
# Table 3.1 of Voltolini 2022: units by segment length, twelve runs.
defaults: [voltolini2022, _self_]

hydra:
  sweeper:
    params:
      model.hidden: 8,16,32,96
      training.window_seconds: 3,5,7
