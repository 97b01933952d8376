# The same with a GRU, which costs a quarter less.
defaults: [lstm, _self_]

cell: gru
