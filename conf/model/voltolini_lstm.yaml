# The best network of Voltolini 2022: 96 units with a plain skip, behind a 2 kHz low-pass.
defaults: [lstm, _self_]

hidden: 96
unity_skip: true
input_filter:
  kind: butterworth
  cutoff_hz: 2000
