# What `dvc repro` trains: every model on every capture. `python pipeline/train.py --cfg job` lists the keys.
format_version: 2

# A capture is a dry signal and the same signal through a device: files, folders or globs.
captures: {}

# A model is a name and its settings: [model=lstm, model.hidden=32], or {model: {preset: lstm, hidden: 32}}.
models: {}

split:
  method: auto # or contiguous, per_take or shuffled

training:
  steps: null # null is the standard budget
  seed: 0
