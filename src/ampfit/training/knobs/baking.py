"""Baking: distilling one setting of a model with knobs into a standard A2, which any NAM player loads."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ampfit.audio.parts import Part, Parts, Segment, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Setting
from ampfit.config.synth import SourceSettings
from ampfit.config.training import LossSettings, OptimizerSettings, Recipe, TrainingSettings
from ampfit.errors import AudioError
from ampfit.evaluation.metrics import esr
from ampfit.models.engine import play, play_part
from ampfit.models.family import Affine, fold
from ampfit.models.model import Model
from ampfit.models.wavenet import A2, WaveNetSpec
from ampfit.progress import OnProgress, ignore
from ampfit.synth.source import render_source
from ampfit.training.distillation.transfer_set import make_transfer_set
from ampfit.training.job import Job
from ampfit.training.network import train_network
from ampfit.training.setup import TransferSet

SECONDS = 60  # at the most, with an effort of 1

_STEPS, _TRAINING_SECONDS, _TRANSFER_SECONDS = 3000, 46, 120
_LEAST_SECONDS, _MOST_SECONDS, _SYNTHESISED_SECONDS = 2.0, 120.0, 40.0
_PIECES, _PARTS = 20, {3: "validation", 13: "validation", 6: "test", 11: "test", 17: "test"}
_USUAL_RMS = 0.05  # of a guitar through an interface
_PLAYED_SHARES = (0.3, 0.5)
_LEARNING_RATE = 0.004
_LOSS = LossSettings(relative_stft=0, silence=0.02, hot_input=0.1, aliasing=0.01)


@dataclass(frozen=True)
class Baked:
    """`esr` is against the model with knobs, on playing that was kept out of training and validation."""

    model: Model
    esr: float
    seconds: float


def bake(
    model: Model, setting: Setting, *, dry: Samples | None = None, effort: float = 1.0, label: str = "baking",
    on_progress: OnProgress = ignore,
) -> Baked:  # fmt: skip
    """Without `dry`, it trains on a synthesised guitar at the level that the model was trained at."""
    began, snapshot, rate = time.perf_counter(), model.at(setting), model.sample_rate
    job = Job(label=label, on_progress=on_progress, quiet=True)
    parts = _as_capture(snapshot, _synthesised(model) if dry is None else dry)
    seconds = effort * _TRANSFER_SECONDS
    transfer = make_transfer_set(parts.train, rate, [(1.0, snapshot)], seconds, 0, job.phase(0, 0.05))
    start = next((each for each in snapshot.members() if _is_a2(each)), None)
    recipe = Recipe(
        loss=_LOSS,
        optimizer=OptimizerSettings(learning_rate=_LEARNING_RATE if start else None, weight_decay=0),
        training=TrainingSettings(
            steps=max(1, round(effort * _STEPS)), max_seconds=effort * _TRAINING_SECONDS
        ),
    )
    job = replace(job.phase(0.05, 1), warm_start=start and _at_level(start, parts))
    baked = train_network(parts, A2, recipe, job, transfer=TransferSet(transfer, _PLAYED_SHARES)).model
    error = esr(joined_wet(parts.test), play_part(baked, parts.test, rate))
    return Baked(baked, error, time.perf_counter() - began)


def _is_a2(model: Model) -> bool:
    return isinstance(model.spec, WaveNetSpec) and model.spec.arrays == A2.spec().arrays


def _at_level(network: Model, parts: Parts) -> Model:
    """Scaled to the loudness that it has after the filter."""
    assert isinstance(network.spec, WaveNetSpec)
    own = play_part(network, parts.validation, parts.sample_rate)
    gain = float(joined_wet(parts.validation).std() / (own.std() + 1e-20))
    spec, weights = fold(network.spec, network.weights, Affine(), Affine(gain))
    return replace(network, spec=spec, weights=weights)


def _synthesised(model: Model) -> Samples:
    levels = (getattr(part, "dry_rms", None) for part in model.spec.walk())
    dry = render_source(SourceSettings(seconds=_SYNTHESISED_SECONDS, sample_rate=model.sample_rate))
    return np.asarray(dry * (next(filter(None, levels), _USUAL_RMS) / dry.std()), np.float32)


def _as_capture(snapshot: Model, dry: Samples) -> Parts:
    """The dry audio and the snapshot's output, split in pieces so that each part has varied playing."""
    rate = snapshot.sample_rate
    if len(dry) < _LEAST_SECONDS * rate or not np.ptp(dry):
        raise AudioError(
            f"Baking needs {_LEAST_SECONDS:g} s of playing or more. Give a longer --dry, or none."
        )
    length = min(len(dry), round(_MOST_SECONDS * rate)) // _PIECES
    starts = np.linspace(0, len(dry) - length, _PIECES).astype(int)
    dry = np.concatenate([dry[start : start + length] for start in starts], dtype=np.float32)
    wet = play(snapshot, dry)

    def part(name: str) -> Part:
        spans = (
            slice(n * length, (n + 1) * length) for n in range(_PIECES) if _PARTS.get(n, "train") == name
        )
        return tuple(Segment(name, dry[s], wet[s], dry[max(0, s.start - rate) : s.start]) for s in spans)

    return Parts(rate, part("train"), part("validation"), part("test"))
