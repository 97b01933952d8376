# Stages of RC filters and soft clipping: the default teacher. ampfit plays it, but no plugin does.
defaults: [family_cascade, _self_]
