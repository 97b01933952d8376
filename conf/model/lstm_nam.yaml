# An LSTM for NAM's players, which have no skip path. AIDA-X plays it too.
defaults: [lstm, _self_]

hidden: 32
skip: false
