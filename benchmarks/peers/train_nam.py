"""Train neural-amp-modeler at its defaults on an aligned pair, on one thread.

Runs in the peer's own environment:  train_nam.py DRY.wav WET.wav OUTDIR SECONDS VALIDATION STOP
It trains on the samples before VALIDATION, validates on those from there to STOP, and ends after SECONDS of
CPU time. At its default 100 epochs and at the end, OUTDIR/EPOCHS gets the best model so far, and usage.json.
"""

import copy
import json
import sys
import time
from importlib import resources
from pathlib import Path

import pytorch_lightning
import torch
from nam.train import full
from nam.train.lightning_module import PackedBestCheckpoint

DEFAULT_EPOCHS = 100


class Milestones(pytorch_lightning.Callback):
    """The rate falls by epoch whatever the budget, so a shorter run is the start of a longer one."""

    def __init__(self, outdir: Path, seconds: int) -> None:
        self._outdir, self._seconds, self._began = outdir, seconds, time.process_time()

    def on_train_epoch_end(self, trainer, module) -> None:
        epochs, seconds = trainer.current_epoch + 1, time.process_time() - self._began
        trainer.should_stop = seconds >= self._seconds
        if trainer.should_stop or epochs == DEFAULT_EPOCHS:
            best = next(each for each in trainer.callbacks if isinstance(each, PackedBestCheckpoint))
            (folder := self._outdir / str(epochs)).mkdir(exist_ok=True)
            network = copy.deepcopy(module.net).eval()
            network.export_container(folder, checkpoint_paths_by_submodel=best.checkpoint_paths)
            (folder / "usage.json").write_text(json.dumps({"epochs": epochs, "cpu_seconds": seconds}))


def train(dry: str, wet: str, outdir: Path, seconds: int, validation: int, stop: int) -> None:
    data = {
        "train": {"ny": 8192, "stop_samples": validation},
        "validation": {"ny": None, "start_samples": validation, "stop_samples": stop},
        "common": {"x_path": dry, "y_path": wet, "delay": 0, "require_input_pre_silence": None},
        "joint": [{"name": "nam.data.normalize_joint_dataset_output", "kwargs": {"level_rms_dbfs": -18.0}}],
    }
    network = json.loads((resources.files("nam.train._resources") / "config_model_packed.json").read_text())
    learning = {
        "train_dataloader": {"batch_size": 16, "shuffle": True, "drop_last": True},
        "val_dataloader": {},
        "trainer": {"max_epochs": -1, "enable_progress_bar": False},
    }
    outdir.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    own = full._create_callbacks  # the trainer takes no callback of ours
    full._create_callbacks = lambda *args, **kwargs: [*own(*args, **kwargs), Milestones(outdir, seconds)]
    full.main(data, network, learning, outdir, no_show=True, make_plots=False)


if __name__ == "__main__":
    train(sys.argv[1], sys.argv[2], Path(sys.argv[3]), *map(int, sys.argv[4:]))
