# The kind of transcriber that ampfit ships. `hears` is what it learns from: mix, part or separated.
defaults: [family_harmonic, _self_]
