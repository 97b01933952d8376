# A network and then a long filter, for an amplifier with its cabinet. Another network: model@model.network=lstm
# It lists its own keys, because family_hybrid would bring a WaveNet's into any other network.
defaults:
  - /model@network: a2
  - _self_

family: hybrid
order: network_first
taps: null
restore_spectrum: false
even_takes: false
