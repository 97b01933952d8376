# Another name for a1.
defaults: [a1, _self_]
