"""Training a transcriber or a separator on songs: the shared loop and torch stepper, with an objective.

It needs PyTorch, so import it only to train.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numpy as np
import torch
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.errors import TrainingError
from ampfit.models.family import NO_KERNELS
from ampfit.models.modules import load_weights, seeded, stored_tensors
from ampfit.progress import duration
from ampfit.songs.inference.networks import Shapes
from ampfit.songs.model import GUIDE, REVISION, SongModel, load_song_model, shipped_model, weight_shapes
from ampfit.songs.settings import DeepSalienceSettings, InputStem, MaskSettings, SongNetworkSettings
from ampfit.songs.song import Song, Stem
from ampfit.songs.training import objectives
from ampfit.songs.training.batches import Window, Windows
from ampfit.songs.training.objectives import Objective
from ampfit.training import loop
from ampfit.training.backend import Backend, started
from ampfit.training.job import CurvePoint, Job
from ampfit.training.steppers.torch import TorchStepper

_VALIDATION_SHARE, _MOST_VALIDATION_BATCHES = 0.02, 40  # of the steps


_SIZES = {"stereo", "presence", "dilations", "speeds"} | {
    f"{kind}channels" for kind in ("", "context_", "attack_", "attention_", "low_")
}

Weights = Mapping[str, Samples]
M = TypeVar("M")
S = TypeVar("S", bound=SongNetworkSettings)


@dataclass(frozen=True)
class TrainedNetwork(Generic[M]):
    """`validation_error` is the loss on fixed windows of the validation songs. `used` is as for a device."""

    model: M
    curve: tuple[CurvePoint, ...]
    validation_error: float
    steps: int
    seconds: float
    backend: str
    used: dict[str, object]

    @property
    def metrics(self) -> dict[str, float]:
        return {"training_seconds": self.seconds, "training_steps": self.steps}


def fit_song_model(
    train: Sequence[Song],
    validation: Sequence[Song],
    settings: SongNetworkSettings,
    recipe: Recipe,
    job: Job,
    guide: SongModel | None = None,
    precision: torch.dtype = torch.float32,
) -> TrainedNetwork[SongModel]:
    """A separator that is given no `guide` first trains its own, by the same recipe.

    The recipe's `warm_start` is a model's folder, or "shipped". A network of the default size takes its size.
    A `precision` of bfloat16 is twice as fast on a CPU with instructions for it, and slower on others.
    """
    stems: list[InputStem] = ["mix", "part"] if isinstance(settings, MaskSettings) else [settings.hears]
    _check(train, validation, stems, job.label)
    settings, warm = _warm_start(settings, recipe.training.warm_start, job)
    fixed, spent = dict[str, Samples](), 0.0
    if isinstance(settings, MaskSettings):
        if guide is None:
            own, job = replace(job.phase(0, 0.4, "guide"), on_point=None), job.phase(0.4, 1)
            first = fit_song_model(train, validation, settings.guide, recipe, own, precision=precision)
            guide, spent = first.model, first.seconds
        if guide.settings != settings.guide:
            raise TrainingError(
                f"{job.label}: the guide is not the network that the settings name. Leave it out."
            )
        objective = objectives.mask(settings, guide.weights, precision)
        fixed = {GUIDE + name: weight for name, weight in guide.weights.items()}
    elif isinstance(settings, DeepSalienceSettings):
        objective = objectives.salience(settings)
    else:
        objective = objectives.harmonic(settings)
    run = _Training(train, validation, stems[0], objective, recipe, job, warm, precision)
    trained = run.fit(fixed, partial(SongModel, settings))
    sizes = {
        f"model.{name}": size for name, size in settings.model_dump(mode="json").items() if name in _SIZES
    }
    return replace(trained, seconds=trained.seconds + spent, used=trained.used | (sizes if warm else {}))


def fit_beats(train: Sequence[Song], validation: Sequence[Song], recipe: Recipe, job: Job) -> Weights:
    """The weights for `inference.beats`, from songs whose beats are known."""
    return _Training(train, validation, "mix", objectives.beat(), recipe, job, {}).fit({}, dict).model


def _warm_start(settings: S, name: str | None, job: Job) -> tuple[S, Weights]:
    if name is None:
        return settings, {}
    model = shipped_model() if name == "shipped" else load_song_model(job.home / name)
    model = model if isinstance(settings, MaskSettings) else model.transcriber
    settings = _sized_like(settings, model.settings)
    if _own_shapes(model.settings) != _own_shapes(settings):
        raise TrainingError(
            f"{job.label}: the warm start {name} is another network. Give this model the same "
            "family, size and range, or remove training.warm_start."
        )
    return settings, model.weights


def _sized_like(settings: S, other: SongNetworkSettings) -> S:
    fields = {name: field for name, field in type(settings).model_fields.items() if name in _SIZES}
    if settings.family != other.family or any(getattr(settings, n) != f.default for n, f in fields.items()):
        return settings
    sizes = {name: getattr(other, name) for name in fields}
    if isinstance(settings, MaskSettings) and isinstance(other, MaskSettings):
        sizes["guide"] = _sized_like(settings.guide, other.guide)
    return cast(S, settings.model_copy(update=sizes))


def _own_shapes(settings: SongNetworkSettings) -> Shapes:
    return {name: shape for name, shape in weight_shapes(settings).items() if not name.startswith(GUIDE)}


def _check(train: Sequence[Song], validation: Sequence[Song], stems: Sequence[Stem], label: str) -> None:
    if not train or not validation:
        raise TrainingError(f"{label}: needs a song to train on and another to validate on. Add songs.")
    for song in (*train, *validation):
        for stem in stems:
            if not song.has(stem):
                raise TrainingError(
                    f"{label}: {song.name} has no {stem} audio, which this model needs. Use songs that have "
                    "it, or set model.hears to what they have."
                )


@dataclass(frozen=True)
class _Training:
    train: Sequence[Song]
    validation: Sequence[Song]
    hears: InputStem
    objective: Objective
    recipe: Recipe
    job: Job
    warm: Weights
    precision: torch.dtype = torch.float32

    def fit(self, fixed: dict[str, Samples], as_model: Callable[[Weights], M]) -> TrainedNetwork[M]:
        """`fixed` weights join the model as they are."""
        job, budget = self.job, self._budget()
        with started(job, NO_KERNELS, partial(self._begin, budget)) as (backend, (stepper, validation)):
            flat, _, state = loop.train(stepper, validation, budget, self.recipe, job, self._identity(fixed))
        module = seeded(self.objective.module, 0)
        load_weights(module, flat)
        weights = {name: tensor.detach().numpy() for name, tensor in stored_tensors(module).items()}
        assert state.best_error is not None
        job.say(f"{state.step} steps in {duration(state.seconds)}, validation loss {state.best_error:.3g}.")
        used: dict[str, object] = {
            "optimizer.learning_rate": budget.learning_rate,
            "optimizer.weight_decay": budget.weight_decay,
            "training.batch": self._batch_size,
            "training.steps": budget.steps,
            "training.window_seconds": self._window_seconds,
            "device": backend.device,
            "backend": "torch",
            "threads": backend.threads,
        }
        model = as_model(weights | fixed)
        return TrainedNetwork(
            model, tuple(state.curve), state.best_error, state.step, state.seconds, backend.name, used
        )

    def _begin(self, budget: loop.Budget, backend: Backend) -> tuple[loop.Stepper, loop.Validation]:
        objective, seed = self.objective, self.recipe.training.seed
        module, augment = seeded(objective.module, seed), not objective.settings or objective.settings.augment
        if isinstance(module, objectives.Network):
            module.precision = self.precision
        if warm := self.warm:
            load_weights(module, np.concatenate([warm[name].ravel() for name in stored_tensors(module)]))
        stepper = TorchStepper(
            module,
            lambda number, _: self._batch(self.train, augment, (1, seed), number),
            lambda module, batch, _: objective.loss(module, batch),
            self.recipe,
            budget,
            backend,
        )
        stepper.rehearse()
        scored = seeded(objective.module, seed).to(backend.device).eval()
        count = min(math.ceil(_VALIDATION_SHARE * budget.steps), _MOST_VALIDATION_BATCHES)

        def error(weights: Samples) -> float:
            load_weights(scored, weights)
            total = 0.0
            with torch.no_grad():
                for number in range(count):
                    batch = self._batch(self.validation, False, (0, 0), number)
                    total += float(
                        objective.loss(scored, [torch.tensor(x, device=backend.device) for x in batch])
                    )
            return total / count

        return stepper, loop.Validation("loss", error, cost_in_steps=count / 2)

    def _batch(
        self, songs: Sequence[Song], augment: bool, seed: tuple[int, int], number: int
    ) -> list[NDArray[Any]]:
        objective, random = self.objective, np.random.default_rng([*seed, number])
        margin = objective.margin * objective.hop
        length = self._frames * objective.hop + 2 * margin
        stereo = bool(objective.settings and objective.settings.stereo)
        windows = Windows(songs, self.hears, augment, stereo, objective.sample_rate, length, margin)

        def drawn() -> Window:
            window = windows.draw(random)
            return window if window.notes or random.random() < objective.empty_share else drawn()

        examples = [objective.example(drawn(), number) for _ in range(self._batch_size)]
        return [np.stack(arrays) for arrays in zip(*examples, strict=True)]

    def _budget(self) -> loop.Budget:
        training, optimizer, objective = self.recipe.training, self.recipe.optimizer, self.objective
        per_epoch = sum(song.seconds for song in self.train) / (self._batch_size * self._window_seconds)
        limits = [
            limit for limit in (training.steps, training.epochs and training.epochs * per_epoch) if limit
        ]
        return loop.Budget(
            steps=math.ceil(min(limits, default=training.effort * objective.steps)),
            steps_per_epoch=per_epoch,
            learning_rate=optimizer.learning_rate or objective.learning_rate,
            weight_decay=objective.weight_decay if optimizer.weight_decay is None else optimizer.weight_decay,
            warm_start=bool(self.warm),
        )

    def _identity(self, fixed: dict[str, Samples]) -> str:
        """The checkpoint's key: a hash of the settings, the starting weights and a sample of each song."""
        digest = hashlib.sha256(
            repr((REVISION, self.objective.settings, self.recipe, len(self.train))).encode()
        )
        for weights in (fixed, self.warm):
            for name in sorted(weights):
                digest.update(weights[name].tobytes())
        for song in (*self.train, *self.validation):
            digest.update(
                song.notes_file.read_bytes() + song.read(self.hears, song.frames // 2, 4096).tobytes()
            )
        return digest.hexdigest()[:16]

    @property
    def _batch_size(self) -> int:
        return self.recipe.training.batch or self.objective.batch

    @property
    def _frames(self) -> int:
        objective, seconds = self.objective, self.recipe.training.window_seconds
        if seconds is None:
            return objective.frames
        divisor = objective.frames_divisor
        return divisor * max(2, round(seconds * objective.sample_rate / objective.hop / divisor))

    @property
    def _window_seconds(self) -> float:
        return self._frames * self.objective.hop / self.objective.sample_rate
