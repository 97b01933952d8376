"""Does the verdict's next step help? Each kind of fault is trained, and then trained as the verdict says.

    python benchmarks/advice.py [CASE...] [--data FOLDER]

Real guitar playing goes through a simulated pedal. To be quick, the model is `a2_lite` and 400 steps stand
for the standard budget. Every model is scored on the same other playing, through the faultless device.
"""

import argparse
import os
from functools import cache
from pathlib import Path

import numpy as np
import pairs
from pairs import RATE

from ampfit.api import steps
from ampfit.api.composition import Composer, Config
from ampfit.audio.files import read_mono
from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture, Take
from ampfit.config.capture import AlignSettings, SplitSettings
from ampfit.config.runtime import Runtime
from ampfit.config.training import PLAIN_TRAINING, Recipe
from ampfit.evaluation.faults import FAULTS
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.ranking import Row, rank
from ampfit.models.engine import play
from ampfit.report.verdict import verdict
from ampfit.training.fit import fit_model
from ampfit.training.job import Job

CONF = Path(__file__).parents[1] / "conf"
STEPS, LATENCY = 400, -4


def pedal(dry):
    return pairs.effect(dry, RATE, "pedal", drive_db=30)


def amplifier(dry):
    return pairs.effect(dry, RATE, "amplifier", drive_db=56, cabinet=False)


def filter_only(dry):
    return pairs.filtered(pairs.filtered(dry, 2, 3000), 2, 100, "highpass")


def gated(dry, wet):
    level = pairs.filtered(dry**2, 1, 5)
    return wet * pairs.filtered(level > np.quantile(level, 0.25), 1, 60)


def hiss(length):
    return np.random.default_rng(0).standard_normal(length)


def beats(length):
    return pairs.metronome(length, RATE, np.random.default_rng(0))


RECORDING_FAULTS = {
    "noisy": lambda dry, wet: pairs.mixed(wet, hiss(len(wet)), -10),
    "time_varying": lambda dry, wet: pairs.effect(wet, RATE, "chorus"),
    "long_memory": lambda dry, wet: pairs.effect(wet, RATE, "schroeder_reverb", mix=0.4),
    "setting_changed": lambda dry, wet: pairs.turned(wet, wet / 2, RATE, 12),
    "bleed": lambda dry, wet: pairs.mixed(wet, beats(len(wet)), -10),
    "gated": gated,
}


@cache
def playing(name):
    dry = read_mono(DATA / f"di/{name} - Guitar.wav")[0][RATE : 9 * RATE]
    return 0.5 * dry / np.abs(dry).max()


@cache
def prepared(device, fault, seconds):
    dry = np.concatenate([playing(name) for name in ("Celestial", "Pop Punk", "Jazz Trot", "Slide Lead")])
    dry = dry[: seconds * RATE]
    wet = RECORDING_FAULTS[fault](dry, device(dry)) if fault else device(dry)
    capture = Capture(RATE, (Take("take", dry, np.float32(wet)),))
    aligned = align(capture, AlignSettings(latency_samples=LATENCY))
    return steps.split(aligned, SplitSettings(method="shuffled", pieces_per_take=10))


@cache
def run(*overrides, device=pedal, fault="", seconds=32, effort=1.0):
    data = prepared(device, fault, seconds)
    words = [
        "model=a2_lite",
        "loss=standard",
        *(f"training.{key}={value}" for key, value in PLAIN_TRAINING.items()),
        f"training.steps={round(effort * STEPS)}",
        *overrides,
    ]
    config = Composer(Config, CONF).compose(words, "the benchmark")
    recipe = Recipe(loss=config.loss, optimizer=config.optimizer, training=config.training)
    trained = fit_model(data.parts, config.model, recipe, Job(Runtime(threads=1)))
    metrics = steps.score(trained.model, data, recipe.model_dump(), trained.metrics).metrics
    metrics |= {"training_effort": effort} if trained.steps else {}
    other = playing("Mayer")
    score = esr(np.float32(device(other))[:LATENCY], play(trained.model, other)[-LATENCY:])
    found = verdict(rank([Row("", "It", "", metrics)], min_speed=0)[0])
    behaviour = ", ".join(f"{fault.word} {metrics[fault.metric]:.1f}" for fault in FAULTS)
    said = " ".join([f"It {found.headline}.", *found.steps, *found.overrides])
    return f"ESR {score:.3g} (own test part {metrics['esr']:.3g}); {behaviour}\n    {said}"


CASES = {
    "short_budget": lambda: {"a twentieth": run(effort=0.05), "standard": run()},
    "best": lambda: {"standard": run(), "six times": run(effort=6)},
    "short_capture": lambda: {"5 s": run(seconds=5), "32 s": run()},
    "linear_device": lambda: {
        "network": run(device=filter_only),
        "linear": run("model=linear", device=filter_only),
    },
    "filter_on_drive": lambda: {"linear": run("model=linear"), "network": run()},
    **{name: lambda name=name: {"with it": run(fault=name), "without": run()} for name in RECORDING_FAULTS},
    "faults": lambda: {"standard": run(), "clean": run("loss=clean")},
    "stubborn_faults": lambda: {
        f"aliasing={weight}": run("loss=clean", f"loss.aliasing={weight}", device=amplifier)
        for weight in (0.025, 0.1)
    },
}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--data", type=Path, default=os.environ.get("AMPFIT_TEST_DATA", "../shared/data"))
    arguments = parser.parse_args()
    DATA = arguments.data
    for case in arguments.cases:
        print(case, *(f"{name}: {said}" for name, said in CASES[case]().items()), sep="\n  ", flush=True)
