# Your own nn.Module, from my_nets.py in the workspace: model=custom model._target_=my_nets.Tiny +model.width=8
defaults: [family_custom, _self_]
