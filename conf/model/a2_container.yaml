# A2 full and A2 lite in one .nam file, as NAM's trainer writes it. Each is trained with the whole budget.
defaults:
  - /model@full: a2
  - /model@lite: a2_lite
  - _self_

family: container
