# Two short trainings of a2, averaged, teach one a2. Another student: model@model.student=lstm_nam
# Another teacher: +model@model.teacher=hybrid. It lists its own keys, for the reason that hybrid.yaml gives.
defaults:
  - /model@student: a2
  - _self_

family: distilled
teachers: 2
teacher_share: 0.6
recorded_share: 0.25
