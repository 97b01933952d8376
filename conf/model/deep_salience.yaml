# The transcriber of Castellón 2022, after Bittner and others' Deep Salience. At this size it wants a GPU.
defaults: [family_deep_salience, _self_]
