# An LSTM of a size that AIDA-X plays. Without skip, it fits a device of either polarity, and every
# RTNeural loader plays it.
defaults: [lstm, _self_]

hidden: 40
skip: false
