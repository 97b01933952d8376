"""Voltolini's table in docs/studies.md: the published recipe and our models, on the same test parts.

python benchmarks/pickup.py FOLDER [--epochs 6] [--units 96] [--threads N] [--without TAKE] [--only MODEL ...]

FOLDER holds pairs named NAME-input.wav and NAME-target.wav. Each validation curve goes to stderr.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from ampfit.api.composition import Composer, Config
from ampfit.audio.parts import joined_wet
from ampfit.capture.align.alignment import align
from ampfit.capture.ingest import ingest
from ampfit.capture.split import cut_parts, plan_split
from ampfit.config.capture import IngestSettings
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.dsp.weighting import weighted
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import long_term_spectra
from ampfit.models.engine import play_part
from ampfit.terminal import Terminal
from ampfit.training.fit import fit_model
from ampfit.training.job import Job

CONF = Path(__file__).parents[1] / "conf"


def entries(epochs, units):
    ours = ["experiment=pickup"]
    published = ["experiment=voltolini2022", "split.method=per_take", "split.test_fraction=0.2"]
    published += [f"training.epochs={epochs}", f"training.validate_every_epochs={min(3, epochs / 4)}"]
    return {
        "linear": [*ours, "model=linear"],
        "linear_restored": [*ours, "model=linear_restored"],
        "hybrid_pickup": [*ours, "model=hybrid_pickup"],
        "hybrid_pickup_restored": [*ours, "model=hybrid_pickup", "model.restore_spectrum=true"],
        "voltolini_lstm": [*published, "model=voltolini_lstm", f"model.hidden={units}"],
        "voltolini_blend": [*published, "model=voltolini_blend", f"model.main.hidden={units}"],
    }


def measure(capture, config, job):
    aligned = align(capture, config.align)
    parts = cut_parts(aligned, plan_split(aligned, config.split))
    recipe = Recipe(loss=config.loss, optimizer=config.optimizer, training=config.training)
    began = time.process_time()
    trained = fit_model(parts, config.model, recipe, job)
    seconds = time.process_time() - began
    for point in trained.curve:
        print(f"{point.step} {point.learning_rate:.2g} {point.validation_error:.4f}", file=sys.stderr)
    wet, predicted = joined_wet(parts.test), play_part(trained.model, parts.test, parts.sample_rate)
    bands = long_term_spectra(wet, predicted, parts.sample_rate).third_octave_difference_db()
    worst = max(bands, key=lambda hz: abs(bands[hz]))
    mean = sum(map(abs, bands.values())) / len(bands)
    heard = [weighted(signal, "low_passed_a_weighting", parts.sample_rate) for signal in (wet, predicted)]
    scores = f"{trained.validation_esr:.3f} | {esr(wet, predicted):.3f} | {esr(*heard):.3f}"
    return f"{scores} | {bands[worst]:+.1f} dB at {worst} Hz | {mean:.1f} dB | {seconds:.0f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--epochs", type=float, default=6, help="for the published recipe, which took 1000")
    parser.add_argument("--units", type=int, default=96, help="of its LSTM")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--without", help="a take to leave out")
    parser.add_argument("--only", nargs="+", choices=list(entries(1, 1)))
    options = parser.parse_args()
    capture = ingest("*-input.wav", "*-target.wav", options.folder, IngestSettings())
    capture = replace(capture, takes=tuple(take for take in capture.takes if take.name != options.without))
    overrides = entries(options.epochs, options.units)

    print("| Model | Validation ESR | Test ESR | Weighted | Worst band | Mean band error | CPU time |")
    print("|---" * 7 + "|")
    # With one folder of checkpoints, a model takes over any network that a row above it has trained.
    with tempfile.TemporaryDirectory() as checkpoints:
        for name in options.only or overrides:
            config = Composer(Config, CONF).compose(overrides[name], name)
            job = Job(
                Runtime(device="cpu", threads=options.threads),
                Path(checkpoints),
                name,
                on_progress=Terminal(),
            )
            print(f"| `{name}` | {measure(capture, config, job)} |", flush=True)


if __name__ == "__main__":
    main()
