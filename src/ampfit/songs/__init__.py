"""From a song to one instrument's part: its notes, and its sound without the others.

Start at `transcribe` and `separate`, which use `inference/` and `practice/`. Training a model takes
`datasets/`, `rendering/`, `training/` and `report/`. Amplifier code imports none of it.
"""
