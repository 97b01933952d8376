# The kind of separator that ampfit ships. It first trains its `guide`, a harmonic transcriber.
defaults: [family_mask, _self_]
