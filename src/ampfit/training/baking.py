"""Baking: one network learns to copy anything that can be played, such as a rig or a setting of knobs."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ampfit.audio.parts import Parts, Segment, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.training import PLAIN_TRAINING, Recipe
from ampfit.dsp.filters import faded
from ampfit.errors import AudioError
from ampfit.evaluation.behaviour import measure_behaviour
from ampfit.evaluation.device_profile import profile_device
from ampfit.evaluation.faults import audible_faults
from ampfit.evaluation.metrics import esr
from ampfit.kernels.threads import available_cpus
from ampfit.models.engine import play_part
from ampfit.models.family import Affine, FamilySettings, NetworkSettings, fold
from ampfit.models.model import Model
from ampfit.models.wavenet import A2, WaveNetSpec
from ampfit.training import baking_signals as signals
from ampfit.training.fit import fit_model
from ampfit.training.job import Job

Teacher = Callable[[Samples], Samples]

SECONDS = 180  # on two cores, at the most, with an effort of 1
# What differs from a fit. The teacher itself shows how to behave on high notes and in quiet bands.
SETTINGS: dict[str, dict[str, object]] = {
    "loss": {"relative_stft": 0.0, "hot_input": 0.1, "aliasing": 0.0, "silence": 0.02},
    "training": {"splicing": False},
}
RECIPE = Recipe.model_validate(SETTINGS)

_EFFORT = 2.0  # times that of a fit
_WHOLE_SHARE = 0.25  # of the phrases are also heard unchopped, to show how notes hold and decay
_TRAINING_SECONDS, _LEAST_TRAINING_SECONDS, _MOST_TRAINING_SECONDS = 240, 12, 600
_SEGMENT_SECONDS, _HELD_OUT_SECONDS = 4, 16
_LEAST_DRY_SECONDS, _MOST_DRY_SECONDS = 2, 240
_PIECES, _PARTS = 20, {3: "validation", 13: "validation", 6: "test", 11: "test", 17: "test"}
_WARM_LEARNING_RATE = 0.01  # as from scratch, since a rig is far from any one of its links
_BOOSTS = (2.0, 10.0)
_TAUGHT = 0.08  # on the progress bar


@dataclass(frozen=True)
class Baked:
    """`esr` is against the teacher, on audio that was kept out of training. `faults` are sentences."""

    model: Model
    esr: float
    faults: tuple[str, ...]
    seconds: float


def bake(
    teacher: Teacher,
    sample_rate: int,
    job: Job,
    student: FamilySettings = A2,
    recipe: Recipe = RECIPE,
    *,
    dry: Samples | None = None,
    made_of: Sequence[Model] = (),
    as_played: bool = True,
) -> Baked:
    """The budget is in steps, so the result does not depend on the clock.

    If the teacher is `made_of` a network like the student, training starts from it. `as_played` scores the
    student as NAM's plugin would play it.
    """
    began, job = time.perf_counter(), replace(job, quiet=True)
    effort, seed = recipe.training.effort, recipe.training.seed
    if dry is None:
        levels = (getattr(part, "dry_rms", None) for model in made_of[:1] for part in model.spec.walk())
        passages = _own_passages(next(filter(None, levels), signals.USUAL_RMS), sample_rate, effort, seed)
    else:
        passages = _passages_of(dry, sample_rate, effort, seed)
    parts = _taught(teacher, passages, sample_rate, job.phase(0, _TAUGHT))

    job = replace(job, growth=_growth(teacher, parts))
    recipe = recipe.changed("training", effort=_EFFORT * effort, **PLAIN_TRAINING)
    if not recipe.training.warm_start and (start := _warm_start(made_of, student, parts)):
        job, rate = replace(job, warm_start=start), recipe.optimizer.learning_rate or _WARM_LEARNING_RATE
        recipe = recipe.changed("optimizer", learning_rate=rate)
    model = fit_model(parts, student, recipe, job).model

    error = esr(joined_wet(parts.test), play_part(model, parts.test, sample_rate, as_played))
    metrics = measure_behaviour(model, profile_device(parts))
    faults = (f"It {f.verb}. {f.detail.format(metrics[f.metric])}" for f in audible_faults(metrics) or ())
    return Baked(model, error, tuple(faults), time.perf_counter() - began)


Passages = dict[str, list[Samples]]  # the dry audio of each part


def _own_passages(rms: float, rate: int, effort: float, seed: int) -> Passages:
    """No two parts share a note."""
    held_out = _HELD_OUT_SECONDS * min(max(effort, 0.25), 1)
    train, validation, test = (
        signals.own_playing(seconds, rate, 3 * seed + number, rms)
        for number, seconds in enumerate((_training_seconds(effort), held_out / 2, held_out), 1)
    )
    return {
        "train": _lessons(train, rate, seed),
        "validation": _cut(validation, rate),
        "test": _cut(test, rate),
    }


def _passages_of(dry: Samples, rate: int, effort: float, seed: int) -> Passages:
    """Cut in pieces, so that each part has varied playing. The training part also gets variations."""
    if len(dry) < _LEAST_DRY_SECONDS * rate or not np.isfinite(dry).all() or not np.ptp(dry):
        raise AudioError(
            f"Baking needs {_LEAST_DRY_SECONDS} s of playing or more. Give a longer --dry, or none."
        )
    length = min(len(dry), _MOST_DRY_SECONDS * rate) // _PIECES
    passages: Passages = {"train": [], "validation": [], "test": []}
    for number, start in enumerate(np.linspace(0, len(dry) - length, _PIECES).astype(int)):
        passages[_PARTS.get(number, "train")].append(faded(dry[start : start + length], rate))
    playing, seconds = np.concatenate(passages["train"]), _training_seconds(effort) / 2
    passages["train"] += _cut(signals.chopped(playing, seconds, rate, seed), rate)
    passages["train"] += _lessons(signals.varied(playing, seconds, rate, seed), rate, seed)
    return passages


def _lessons(phrases: Samples, rate: int, seed: int) -> list[Samples]:
    whole = phrases[: round(_WHOLE_SHARE * len(phrases))]
    return _cut(np.concatenate([whole, signals.chopped(phrases, len(phrases) / rate, rate, seed)]), rate)


def _training_seconds(effort: float) -> float:
    return min(max(effort * _TRAINING_SECONDS, _LEAST_TRAINING_SECONDS), _MOST_TRAINING_SECONDS)


def _cut(dry: Samples, rate: int) -> list[Samples]:
    return np.split(dry, range(_SEGMENT_SECONDS * rate, len(dry), _SEGMENT_SECONDS * rate))


def _taught(teacher: Teacher, passages: Passages, rate: int, job: Job) -> Parts:
    """Each passage, with the teacher's answer to it from rest."""
    named = [(name, dry) for name, each in passages.items() for dry in each]
    segments: list[Segment] = []
    pool = ThreadPoolExecutor(job.runtime.threads or available_cpus())
    try:
        for (name, dry), wet in zip(named, pool.map(teacher, (dry for _, dry in named)), strict=True):
            segments.append(Segment(name, dry, wet))
            job.advance(len(segments) / len(named))
    finally:
        pool.shutdown(cancel_futures=True)
    train, validation, test = (tuple(each for each in segments if each.take == name) for name in passages)
    if not all(joined_wet(part).std() > 1e-8 for part in (train, validation, test)):
        raise AudioError("There is no sound to bake. Check the knobs and the gains.")
    return Parts(rate, train, validation, test)


def _growth(teacher: Teacher, parts: Parts) -> float:
    """The most decibels that the teacher's highest peak gains for each one of boost, from 0 to 1."""
    loudest = max(parts.train, key=lambda segment: np.ptp(segment.wet))
    rises = [np.ptp(teacher(loudest.dry * np.float32(boost))) / np.ptp(loudest.wet) for boost in _BOOSTS]
    return float(np.max(np.log(np.clip(rises, 1, _BOOSTS)) / np.log(_BOOSTS)))


def _warm_start(models: Iterable[Model], student: FamilySettings, parts: Parts) -> Model | None:
    """The last WaveNet that has the student's layers, at the teacher's loudness and polarity."""
    alike = [each for model in models for each in (model, *model.members()) if is_like(each, student)]
    if not alike or not isinstance(alike[-1].spec, WaveNetSpec):
        return None
    start = replace(alike[-1], sample_rate=parts.sample_rate)
    own, wanted = play_part(start, parts.validation, parts.sample_rate), joined_wet(parts.validation)
    gain = float(np.copysign(wanted.std() / (own.std() + 1e-20), own @ (wanted - wanted.mean())))
    return Model(*fold(alike[-1].spec, start.weights, Affine(), Affine(gain)), parts.sample_rate)


def is_like(model: Model, student: FamilySettings) -> bool:
    """Whether it has the layers that the student would have."""
    if not isinstance(student, NetworkSettings) or student.filter_in_front().kind != "none":
        return False
    levels = {"head_scale", "skip_gain"}
    return model.spec.model_dump(exclude=levels) == student.spec().model_dump(exclude=levels)
