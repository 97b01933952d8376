# Demucs, scored without training. It needs the `demucs` extra, and downloads its weights.
defaults: [family_pretrained_separator, _self_]

weights: demucs:htdemucs
