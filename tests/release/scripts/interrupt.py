"""For the release only: its train stage, with Ctrl-C at a known step and not at a known time."""

import sys
from importlib import import_module

import ampfit

step = int(sys.argv.pop(1))
import_module("ampfit.training.loop").CHECKPOINT_SECONDS = 0
Checkpoint = import_module("ampfit.training.checkpoint").Checkpoint
save = Checkpoint.save


def save_and_stop(self, position, arrays):
    assert position.step <= step, "there was no checkpoint at that step"
    if position.step == step:
        save(self, position, arrays)
        raise KeyboardInterrupt


Checkpoint.save = save_and_stop
ampfit.run_stage("train")
