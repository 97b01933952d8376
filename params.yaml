# What `dvc repro` trains: every model on every capture. `python pipeline/train.py --cfg job` lists the keys.
format_version: 2

# A capture is a dry signal and the same signal through a device. Yours looks like this
# (files, folders or globs; `ampfit fit DRY WET` adds one for you):
#
#   my_amp:
#     dry: recordings/dry.wav
#     wet: recordings/wet.wav
#
# These two need no hardware: a synthesised guitar through simulated devices.
captures:
  simulated_pedal:
    source: {instrument: guitar, seconds: 40, seed: 1}
    chain:
      - {effect: pedal}
      - {effect: interface, latency_samples: 37, noise_dbfs: -80}
  simulated_amp:
    source: {instrument: guitar, seconds: 40, seed: 2}
    chain:
      - {effect: amplifier}
      - {effect: interface, latency_samples: 212, noise_dbfs: -75}

# A model is a name and its settings, over a preset from conf/model/. A list of Hydra overrides says the
# same: `lstm: [model=lstm, model.hidden=64]`.
models:
  wavenet:
    model: {preset: wavenet, layers: 10, channels: 12}
    training: {effort: 0.25, teachers: 0} # a first look: a share of the standard budget, without teachers
  lstm:
    model: {preset: lstm, hidden: 64}
    training: {effort: 0.15, teachers: 0}

# To train transcribers and separators here too, add `datasets` and `song_models`: see `ampfit init --songs`.

split:
  method: auto # or contiguous, per_take or shuffled

training:
  steps: null # a number here is the budget of every model that has no steps of its own
  seed: 0
