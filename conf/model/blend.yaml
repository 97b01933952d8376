# One network plus a high-pass of a smaller one. Both are LSTMs.
defaults: [family_blend, _self_]
