# An LSTM of a size that AIDA-X plays, with the skip path that it offers.
defaults: [lstm, _self_]

hidden: 40
skip: true
