# Any teachers, any student: model@model.teacher=hybrid model@model.student=lstm_nam
# It lists its own keys, for the reason that hybrid.yaml gives.
defaults:
  - /model@student: a2
  - /model@teacher: cascade
  - _self_

family: distilled
teachers: 3
teacher_effort: 1.0
recorded_share: null
