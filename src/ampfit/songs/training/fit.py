"""Training a transcriber or a separator on songs: the shared loop and torch stepper, with an objective.

It needs PyTorch, so import it only to train.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.errors import TrainingError
from ampfit.models.family import NO_KERNELS
from ampfit.models.modules import load_weights, seeded, stored_tensors
from ampfit.progress import duration
from ampfit.songs.model import GUIDE, REVISION, SongModel, load_song_model, shipped_model, weight_shapes
from ampfit.songs.settings import DeepSalienceSettings, InputStem, MaskSettings, SongNetworkSettings
from ampfit.songs.song import Song, Stem
from ampfit.songs.training import objectives
from ampfit.songs.training.batches import Windows
from ampfit.songs.training.objectives import Objective
from ampfit.training import loop
from ampfit.training.backend import Backend, started
from ampfit.training.job import CurvePoint, Job
from ampfit.training.steppers.torch import TorchStepper

_VALIDATION_SHARE, _MOST_VALIDATION_BATCHES = 0.02, 40  # of the steps


@dataclass(frozen=True)
class TrainedSongModel:
    """`validation_error` is the loss on fixed windows of the validation songs. `used` is as in `Trained`."""

    model: SongModel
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
) -> TrainedSongModel:
    """A separator that is given no `guide` first trains its own, by the same recipe.

    The recipe's `warm_start` is a model's folder, or "shipped".
    """
    if not isinstance(settings, MaskSettings):
        _check(train, validation, [settings.hears], job.label)
        if isinstance(settings, DeepSalienceSettings):
            objective = objectives.salience(settings)
        else:
            objective = objectives.harmonic(settings)
        return _Training(train, validation, settings, settings.hears, objective, recipe, job).fit({})
    _check(train, validation, ["mix", "part"], job.label)
    spent = 0.0
    if guide is None:
        own, job = replace(job.phase(0, 0.4, "guide"), on_point=None), job.phase(0.4, 1)
        first = fit_song_model(train, validation, settings.guide, recipe, own)
        guide, spent = first.model, first.seconds
    guide = guide.transcriber
    if guide.settings != settings.guide:
        raise TrainingError(
            f"{job.label}: the guide is not the network that the settings name. Leave it out."
        )
    run = _Training(train, validation, settings, "mix", objectives.mask(settings, guide), recipe, job)
    trained = run.fit({GUIDE + name: weight for name, weight in guide.weights.items()})
    return replace(trained, seconds=trained.seconds + spent)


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
    settings: SongNetworkSettings
    hears: InputStem
    objective: Objective
    recipe: Recipe
    job: Job

    def fit(self, fixed: dict[str, Samples]) -> TrainedSongModel:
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
        model = SongModel(self.settings, weights | fixed)
        return TrainedSongModel(
            model, tuple(state.curve), state.best_error, state.step, state.seconds, backend.name, used
        )

    def _begin(self, budget: loop.Budget, backend: Backend) -> tuple[loop.Stepper, loop.Validation]:
        objective, seed = self.objective, self.recipe.training.seed
        module = seeded(objective.module, seed)
        if warm := self._warm_weights:
            load_weights(module, np.concatenate([warm[name].ravel() for name in stored_tensors(module)]))
        stepper = TorchStepper(
            module,
            lambda number, _: self._batch(self.train, self.settings.augment, (1, seed), number),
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
        windows = Windows(songs, self.hears, augment, objective.sample_rate, length, margin)
        examples = [objective.example(windows.draw(random), number) for _ in range(self._batch_size)]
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
            warm_start=bool(self._warm_weights),
        )

    def _identity(self, fixed: dict[str, Samples]) -> str:
        """The checkpoint's key: a hash of the settings, the starting weights and a sample of each song."""
        digest = hashlib.sha256(repr((REVISION, self.settings, self.recipe, len(self.train))).encode())
        for weights in (fixed, self._warm_weights):
            for name in sorted(weights):
                digest.update(weights[name].tobytes())
        for song in (*self.train, *self.validation):
            digest.update(
                song.notes_file.read_bytes() + song.read(self.hears, song.frames // 2, 4096).tobytes()
            )
        return digest.hexdigest()[:16]

    @cached_property
    def _warm_weights(self) -> Mapping[str, Samples]:
        if not (name := self.recipe.training.warm_start):
            return {}
        model = shipped_model() if name == "shipped" else load_song_model(self.job.home / name)
        model = model if isinstance(self.settings, MaskSettings) else model.transcriber
        if weight_shapes(model.settings) != weight_shapes(self.settings):
            raise TrainingError(
                f"{self.job.label}: the warm start {name} is another network. Give this model the same "
                "family, size and range, or remove training.warm_start."
            )
        return model.weights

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
