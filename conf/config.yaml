# Hydra composes a run from top to bottom; later lines win, and overrides such as training.steps=500 win over all.
defaults:
  - schema # every key at its default, from ampfit's typed settings
  - params # what params.yaml sets for every run
  - model: a2
  - loss: null
  - optimizer: null
  - training: null
  - experiment: null
  - _self_
  - override hydra/job_logging: disabled

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: sweeps/${sweep}/hydra
    subdir: .
