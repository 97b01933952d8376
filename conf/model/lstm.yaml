# One LSTM layer, a linear head, and the input added to the output (Wright et al. 2019).
defaults: [family_recurrent, _self_]

cell: lstm
hidden: 64
skip: true
