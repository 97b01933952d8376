# What `ampfit separate` uses, scored without training. `weights` may also be a model's folder.
defaults: [family_pretrained_separator, _self_]
