"""Train neural-amp-modeler at its defaults on an aligned pair, for a fixed time.

Runs in the peer's own environment:  train_nam.py DRY.wav WET.wav OUTDIR SECONDS
The first 60% trains and the next 20% validates. OUTDIR gets model.nam and usage.json.
"""

import json
import sys
import time
import wave
from importlib import resources
from pathlib import Path

from nam.train import full


def train(dry: str, wet: str, outdir: Path, seconds: int) -> None:
    with wave.open(dry) as file:
        length = file.getnframes()
    validation_start, test_start = int(0.6 * length), int(0.8 * length)
    data = {
        "train": {"ny": 8192, "stop_samples": validation_start},
        "validation": {"ny": None, "start_samples": validation_start, "stop_samples": test_start},
        "common": {"x_path": dry, "y_path": wet, "delay": 0, "require_input_pre_silence": None},
        "joint": [{"name": "nam.data.normalize_joint_dataset_output", "kwargs": {"level_rms_dbfs": -18.0}}],
    }
    network = json.loads((resources.files("nam.train._resources") / "config_model_packed.json").read_text())
    learning = {
        "train_dataloader": {"batch_size": 16, "shuffle": True, "drop_last": True},
        "val_dataloader": {},
        "trainer": {"max_epochs": -1, "max_time": {"seconds": seconds}, "enable_progress_bar": False},
    }
    outdir.mkdir(parents=True, exist_ok=True)
    wall, cpu = time.perf_counter(), time.process_time()
    full.main(data, network, learning, outdir, no_show=True, make_plots=False)
    usage = {"wall_seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    (outdir / "usage.json").write_text(json.dumps(usage))


if __name__ == "__main__":
    train(sys.argv[1], sys.argv[2], Path(sys.argv[3]), int(sys.argv[4]))
