# A long filter and then a small LSTM that corrects it, for a pickup and a microphone.
defaults:
  - hybrid
  - override /model@network: lstm
  - _self_

order: filter_first
network:
  hidden: 16
