# What `ampfit transcribe` uses, scored without training. `weights` may also be a model's folder.
defaults: [family_pretrained_transcriber, _self_]
