# That network, plus a 3 kHz high-pass of one with 16 units, which hears the whole dry signal.
defaults:
  - blend
  - voltolini_lstm@main
  - _self_

treble:
  hidden: 16
  unity_skip: true
crossover_hz: 3000
