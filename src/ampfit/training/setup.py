"""Setting up a network's training on a capture: levels, first weights, batches and budget."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.parts import Part, Parts, at_each_setting
from ampfit.audio.signal import Samples
from ampfit.config.knobs import listed
from ampfit.config.training import Recipe
from ampfit.dsp.filters import fir_filtered
from ampfit.errors import TrainingError
from ampfit.models.family import Affine, NetworkSettings, NetworkSpec, Weights, fold
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.model import Model, flatten, unflatten
from ampfit.training.batches import (
    Batch,
    Epochs,
    Normalisation,
    Shape,
    cut_batch,
    lead_samples,
    mixed,
    spliced_batch,
)
from ampfit.training.job import Job
from ampfit.training.limits import DeviceLimits, measure_limits
from ampfit.training.loop import Budget
from ampfit.training.probes import Prober
from ampfit.training.starting_weights import rate_share, starting_weights

# Weights that only decay would end as denormals, which slow some players down.
_NEGLIGIBLE_WEIGHT = 1e-12
_WARM_START_RATE = 0.2
_PROTEUS_KNOB_BOOST = 1.5  # of the input to a model with a knob, and so of its skip
_LEVEL_BATCHES = 16
_BLOCK_SAMPLES = 1 << 18
_SILENT_RMS = 1e-9
_HASHED_STRIDE = 64


@dataclass(frozen=True)
class Levels:
    """The means, the RMS about them, and the correlation coefficient of dry and wet."""

    dry_mean: float
    dry_rms: float
    wet_mean: float
    wet_rms: float
    correlation: float


@dataclass(frozen=True)
class TransferSet:
    """The teachers' audio, and the recording's share of the windows at the first step and at the last.

    `late` is that of teachers which have learnt from the validation part too.
    """

    early: Part
    late: Part
    recorded_shares: tuple[float, float]


@dataclass(frozen=True)
class Setup:
    """The network works in normalised units. The loss is taken after the filter `emphasis`."""

    parts: Parts
    transfer: TransferSet | None
    spec: NetworkSpec
    first_weights: Samples
    levels: tuple[Levels, Levels]  # of the training part and the validation part
    normalisation: Normalisation
    recipe: Recipe
    shape: Shape
    epochs: Epochs
    budget: Budget
    emphasis: Samples | None = None
    growth: float | None = None

    def model(self, weights: Samples) -> Model:
        """In the recording's own units."""
        kept = unflatten(self.spec, weights * (np.abs(weights) > _NEGLIGIBLE_WEIGHT))
        spec, folded = fold(self.spec, kept, self.normalisation.dry, self.normalisation.wet.inverse())
        return Model(spec.finished(folded), folded, self.parts.sample_rate)

    @cached_property
    def limits(self) -> DeviceLimits:
        levels = self.levels[0]
        limits = measure_limits(self.parts.train, self.parts.sample_rate, levels.dry_rms, levels.wet_mean)
        return limits if self.growth is None else replace(limits, growth=self.growth, linear_error=None)

    @cached_property
    def _probers(self) -> list[Prober]:
        """One for each setting, since a knob may take a device from clean to saturated."""
        rate, levels, loss = self.parts.sample_rate, self.levels[0], self.recipe.loss
        if not self.normalisation.knobs:
            return [Prober(self.parts.train, rate, self.shape, self.normalisation, self.limits, loss)]
        probers = []
        for part in at_each_setting(self.parts.train):
            own = replace(measure_limits(part, rate, levels.dry_rms, levels.wet_mean), idle=self.limits.idle)
            probers.append(Prober(part, rate, self.shape, self.normalisation, own, loss))
        return probers

    @cached_property
    def _recordings(self) -> list[Epochs]:
        """Without the validation part, and with it."""
        return [
            self.epochs,
            _epochs(self.parts.train + self.parts.validation, self.shape.window, self.recipe),
        ]

    @cached_property
    def _transfers(self) -> list[Epochs]:
        parts = (self.transfer.early, self.transfer.late) if self.transfer else ()
        return [Epochs(part, self.shape.window, 0, True, self.recipe.training.seed) for part in parts]

    def _is_late(self, done: float) -> bool:
        until = self.budget.held_out_until
        return until < 1 and done >= until

    def batch(self, number: int, done: float) -> Batch:
        batch = self._recorded(number, done)
        if self.transfer:
            epochs = self._transfers[self._is_late(done)]
            distilled = cut_batch(
                epochs.part, epochs.places(number, self.shape.batch), self.shape, self.normalisation
            )
            share = float(np.interp(done, (0, 1), self.transfer.recorded_shares))
            batch = mixed(batch, distilled, number, share)
        if not self.recipe.loss.has_probes:
            return batch
        # An irrational stride gives every setting every kind of probe.
        prober = self._probers[int(number * math.e % 1 * len(self._probers))]
        return prober.added_to(batch, number, self.recipe.training.seed)

    def _recorded(self, number: int, done: float) -> Batch:
        shape, training, epochs = self.shape, self.recipe.training, self._recordings[self._is_late(done)]
        if self.spec.splices and training.splicing:
            lead = lead_samples(shape.context, self.parts.sample_rate, done, self.budget.warm_start)
            generator = np.random.default_rng([training.seed, number, 2])
            return spliced_batch(epochs.part, shape, lead, self.normalisation, generator)
        return cut_batch(epochs.part, epochs.places(number, shape.batch), shape, self.normalisation)

    def loss_level(self) -> float:
        """The RMS of the normalised wet signal, after any `emphasis`."""
        wet_rms = self.levels[0].wet_rms * self.normalisation.wet.gain
        if self.emphasis is not None:
            wet = np.concatenate([self._recorded(number, 1.0).wet for number in range(_LEVEL_BATCHES)])
            gain = np.linalg.norm(fir_filtered(wet, self.emphasis)) / max(float(np.linalg.norm(wet)), 1e-9)
            wet_rms *= float(gain) or 1.0
        return wet_rms

    def identity(self) -> str:
        """Names the checkpoint. It differs for another network, recipe or audio."""
        lengths = [len(segment.wet) for segment in self.parts.train]
        settings = self.spec.model_dump_json(), self.recipe.model_dump_json()
        levels = [astuple(each) for each in self.levels]
        digest = hashlib.sha256(repr((*settings, levels, lengths, self.parts.sample_rate)).encode())
        for array in (self.first_weights, self.emphasis):
            digest.update(b"" if array is None else array.tobytes())
        if self.parts.knobs:
            digest.update(repr([segment.setting for segment in self.parts.train]).encode())
        if self.transfer:
            digest.update(repr(self.transfer.recorded_shares).encode())
            for segment in self.transfer.early + self.transfer.late:
                digest.update(segment.wet[::_HASHED_STRIDE].tobytes())
        return digest.hexdigest()[:16]


def set_up(
    parts: Parts,
    settings: NetworkSettings,
    recipe: Recipe,
    job: Job,
    emphasis: Samples | None = None,
    transfer: TransferSet | None = None,
) -> Setup:
    train = measure_levels(parts.train, f"{job.label}: the training part")
    validation = measure_levels(parts.validation, f"{job.label}: the validation part")
    spec = _warm_spec(job.warm_start, parts, job.label) if job.warm_start else settings.spec(job.home)
    dry_gain, wet_gain = 1 / train.dry_rms, spec.defaults().wet_rms / train.wet_rms
    # Freezing some weights can make silence in give silence out. The input must then have no offset.
    holds_rest = bool(recipe.loss.silence and spec.resting_weights(0))
    dry = Affine(dry_gain, 0.0 if holds_rest or parts.knobs else -train.dry_mean * dry_gain)
    wet = Affine(wet_gain, -train.wet_mean * wet_gain if spec.has_output_bias else 0.0)
    weights: Weights
    shipped = None
    if job.warm_start:
        spec, weights = fold(spec, job.warm_start.weights, dry.inverse(), wet)
    else:
        if recipe.training.starting_weights:
            shipped = starting_weights(spec, parts.train, parts.sample_rate)
        weights = shipped or spec.initial_weights(recipe.training.seed)
        unity_gain = wet_gain / dry_gain * (_PROTEUS_KNOB_BOOST if parts.knobs else 1)
        wet_rms = train.wet_rms * wet_gain
        spec = settings.from_linear_fit(spec, weights, train.correlation, wet_rms, unity_gain)
    if parts.knobs and not spec.controls():
        spec = KnobNetworkSpec(
            network=spec, knobs=parts.knobs, moved=spec.moved_by_knobs(), dry_rms=train.dry_rms
        )
        weights = spec.with_neutral_knobs(weights)
    shape, epochs, budget = _plan(parts, spec, recipe, job.warm_start is not None)
    if shipped and not recipe.optimizer.learning_rate:
        budget = replace(budget, learning_rate=budget.learning_rate * rate_share(budget.steps))
    first = flatten(spec, weights)
    if holds_rest:
        idle = measure_limits(parts.train, parts.sample_rate, train.dry_rms, train.wet_mean).idle
        free = {name: np.full(size, np.nan, np.float32) for name, size in spec.shapes().items()}
        resting = flatten(spec, free | spec.resting_weights(idle * wet.gain + wet.offset))
        held = np.flatnonzero(np.isfinite(resting))
        if not job.warm_start:
            first[held] = resting[held]
        budget = replace(budget, held=tuple(held.tolist()))
    normalisation = Normalisation(dry, wet, spec.inputs if isinstance(spec, KnobNetworkSpec) else None)
    levels = train, validation
    return Setup(
        parts,
        transfer,
        spec,
        first,
        levels,
        normalisation,
        recipe,
        shape,
        epochs,
        budget,
        emphasis,
        job.growth,
    )


def _warm_spec(model: Model, parts: Parts, label: str) -> NetworkSpec:
    if model.spec.kind == "imported":
        raise TrainingError(
            f"{label}: training.warm_start has layers that ampfit plays but does not train. Let it teach "
            "instead: model=distilled model@model.teacher=imported model.teacher.path=FILE."
        )
    if not isinstance(model.spec, NetworkSpec):
        raise TrainingError(
            f"{label}: training.warm_start is a {model.spec.kind} model. Give a network, such as a WaveNet."
        )
    if model.knobs and model.knobs != parts.knobs:
        raise TrainingError(
            f"{label}: training.warm_start has other knobs than this network: {listed(model.knobs)}. Start "
            "from one setting of it, which `ampfit export MODEL OUT --knob NAME=VALUE` writes."
        )
    if model.sample_rate != parts.sample_rate:
        raise TrainingError(
            f"{label}: training.warm_start is a model for {model.sample_rate} Hz, but the capture is at "
            f"{parts.sample_rate} Hz. Set ingest.sample_rate={model.sample_rate}, or train from scratch."
        )
    return model.spec


def _plan(parts: Parts, spec: NetworkSpec, recipe: Recipe, warm_start: bool) -> tuple[Shape, Epochs, Budget]:
    """The batches and the budget, with the family's defaults where the recipe has None."""
    defaults, training, optimizer = spec.defaults(), recipe.training, recipe.optimizer
    lengths, seconds = [len(segment.wet) for segment in parts.train], training.window_seconds
    wanted = max(1, round(seconds * parts.sample_rate)) if seconds else defaults.window_samples
    window = min(wanted, max(lengths))
    chunks = math.ceil(window / spec.truncation_samples(training)) if spec.carries_state else 1
    chunk = window // chunks
    epochs = _epochs(parts.train, chunk * chunks, recipe)
    batch = min(training.batch or defaults.batch, len(epochs))
    shape = Shape(batch, spec.warm_up_samples(training), chunk, chunks, spec.carries_state)

    default_rate = defaults.learning_rates[optimizer.name] * (_WARM_START_RATE if warm_start else 1)
    decay = optimizer.weight_decay
    if decay is None:
        decay = defaults.weight_decay * 60 / max(sum(lengths) / parts.sample_rate, 15)
    per_epoch = len(epochs) * chunks / batch
    limits = [training.steps, training.epochs and math.ceil(training.epochs * per_epoch)]
    steps = min(
        (int(limit) for limit in limits if limit), default=math.ceil(training.effort * defaults.steps)
    )
    rate = optimizer.learning_rate or default_rate
    until = 1 - training.learn_validation
    return shape, epochs, Budget(steps, per_epoch, rate, decay, chunks, warm_start, held_out_until=until)


def _epochs(part: Part, window: int, recipe: Recipe) -> Epochs:
    training = recipe.training
    return Epochs(part, window, training.overlap, training.random_offsets, training.seed)


def measure_levels(part: Part, what: str) -> Levels:
    """`what` names the part in error messages."""
    count = sum(len(segment.wet) for segment in part)
    if not count:
        raise TrainingError(f"{what} is empty. Record more audio, or change the split.")
    means = np.sum([block.sum(axis=1) for block in _blocks(part)], axis=0) / count
    if not np.isfinite(means).all():
        raise TrainingError(f"{what} holds samples that are not numbers. Export the recordings again.")
    centred = (block - means[:, None] for block in _blocks(part))
    covariance = np.sum([np.einsum("in,jn->ij", block, block) for block in centred], axis=0) / count
    dry_rms, wet_rms = math.sqrt(covariance[0, 0]), math.sqrt(covariance[1, 1])
    for side, rms in (("dry", dry_rms), ("wet", wet_rms)):
        if rms < _SILENT_RMS:
            raise TrainingError(
                f"{what} has a silent {side} signal. Trim the silence from the recordings, or try "
                "split.method=per_take."
            )
    correlation = float(covariance[0, 1]) / (dry_rms * wet_rms)
    return Levels(float(means[0]), dry_rms, float(means[1]), wet_rms, correlation)


def _blocks(part: Part) -> Iterator[NDArray[np.float64]]:
    for segment in part:
        for start in range(0, len(segment.wet), _BLOCK_SAMPLES):
            span = slice(start, start + _BLOCK_SAMPLES)
            yield np.array([segment.dry[span], segment.wet[span]], np.float64)
