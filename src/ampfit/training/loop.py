"""The training loop: the schedule, validation, the best weights, checkpoints and progress.

It knows neither the task nor the device. A `Stepper` takes the steps, and a `Validation` scores the weights.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ampfit.audio.signal import Samples
from ampfit.config.training import OptimizerSettings, Recipe
from ampfit.errors import TrainingError
from ampfit.training.checkpoint import Arrays, Checkpoint, LoopState, locked_checkpoint
from ampfit.training.job import CurvePoint, Job
from ampfit.training.progress import Display, announce

CHECKPOINT_SECONDS = 3.0
RAMP_STEPS = 50
_CLOCK_COUNTS_FROM = 0.1
_VALIDATION_SHARE = 0.03
_FEWEST_VALIDATIONS, _MOST_VALIDATIONS = 4, 100


@dataclass(frozen=True)
class Budget:
    """What a task makes of a recipe's blanks. A `warm_start` is kept unless training beats it."""

    steps: int
    steps_per_epoch: float
    learning_rate: float
    weight_decay: float = 0.0
    steps_per_batch: int = 1  # more where state is carried through a batch, chunk by chunk
    warm_start: bool = False
    held: tuple[int, ...] = ()  # the flat weights that keep their first values


@dataclass(frozen=True)
class Step:
    """`index` counts from 0. `done` is the run's progress, from 0 to 1."""

    index: int
    learning_rate: float
    done: float = 0.0
    finishing: bool = False


class Stepper(Protocol):
    """Takes training steps. Unless it is `cheap_to_read`, the loop asks nothing of it between validations."""

    cheap_to_read: bool

    def step(self, step: Step) -> None: ...

    def take_loss(self) -> float:
        """The sum of the losses since the last call. Not finite if training has diverged."""

    def weights(self) -> Samples:
        """The flat weights to validate and keep."""

    def state(self) -> Arrays:
        """All that it needs to carry on from between two batches."""

    def load_state(self, state: Arrays) -> None: ...


@dataclass(frozen=True)
class Finishing:
    """A last phase under harder conditions. In it, weights score the worse of their two errors."""

    what: str
    is_due: Callable[[Samples, float, float], bool]  # given the weights, their error and the progress
    error: Callable[[Samples], float]


@dataclass(frozen=True)
class Validation:
    """`error` scores flat weights, and lower is better. `name` is what the terminal calls it."""

    name: str
    error: Callable[[Samples], float]
    cost_in_steps: float
    diverged_above: float = math.inf
    finishing: Finishing | None = None


class Diverged(TrainingError):
    pass


def train(
    stepper: Stepper, validation: Validation, budget: Budget, recipe: Recipe, job: Job, identity: str
) -> tuple[Samples, LoopState]:
    """The best weights, and how the run went. Only a run of the same `identity` resumes from it."""
    with locked_checkpoint(job.checkpoint_dir, identity, job.label) as checkpoint:
        return _Loop(stepper, validation, budget, recipe, job, checkpoint).run()


class _Loop:
    def __init__(
        self,
        stepper: Stepper,
        validation: Validation,
        budget: Budget,
        recipe: Recipe,
        job: Job,
        checkpoint: Checkpoint,
    ) -> None:
        self._stepper, self._validation, self._budget = stepper, validation, budget
        self._optimizer, self._training = recipe.optimizer, recipe.training
        self._job, self._checkpoint = job, checkpoint
        affordable = _VALIDATION_SHARE * budget.steps / validation.cost_in_steps
        self._validations = min(max(round(affordable), _FEWEST_VALIDATIONS), _MOST_VALIDATIONS)
        self._best, self._state = stepper.weights().copy(), LoopState()

    def run(self) -> tuple[Samples, LoopState]:
        fresh = {name: array.copy() for name, array in self._arrays().items()}
        stored = self._checkpoint.restore(fresh, self._budget.steps)
        if stored and stored.verified:
            return self._run_from(stored.state, stored.arrays)
        if stored:  # with no checksum, damage may show only in what the weights do
            try:
                if self._scores_as_noted(stored.arrays["best"], stored.state.best_error):
                    return self._run_from(stored.state, stored.arrays)
                self._checkpoint.reject("its weights do not score what it says")
            except Diverged:
                self._checkpoint.reject("its state cannot be trained from")
        return self._run_from(LoopState(), fresh)

    def _run_from(self, state: LoopState, arrays: Arrays) -> tuple[Samples, LoopState]:
        self._state, self._best = state, arrays["best"].copy()
        self._stepper.load_state(arrays)
        for point in state.curve:
            self._report(point)
        if not state.finished:
            if state.step:
                announce(self._job.label, f"resuming at step {state.step} of {self._budget.steps}.")
            elif self._budget.warm_start:
                state.best_error = self._validation.error(self._best)
            if on_step := self._job.on_step:
                self._take_steps(lambda step, done, seconds, error: on_step(done, error))
            else:
                with Display(self._job.label, self._budget.steps, self._validation.name) as display:
                    self._take_steps(display.show)
            self._checkpoint.save(state, self._arrays())
        return self._best, state

    def _take_steps(self, show: Callable[[int, float, float, float | None], None]) -> None:
        stepper, state = self._stepper, self._state
        saved = time.perf_counter()
        began = saved - state.seconds
        while not state.finished:
            learning_rate = self._learning_rate()
            stepper.step(Step(state.step, learning_rate, self._done(), state.finishing))
            state.step, state.seconds = state.step + 1, time.perf_counter() - began

            # Between two batches no recurrent state is in flight, so none needs saving. Where reading is
            # costly, a validation waits for that moment, and the checkpoint is taken with it.
            between_batches = state.step % self._budget.steps_per_batch == 0
            validating = self._done() == 1 or (
                (between_batches or stepper.cheap_to_read) and self._validation_due()
            )
            if validating or stepper.cheap_to_read:
                state.loss_sum += stepper.take_loss()
                if not math.isfinite(state.loss_sum):
                    raise self._diverged()
                if validating:
                    self._validate(learning_rate)
                if between_batches and time.perf_counter() - saved >= CHECKPOINT_SECONDS:
                    self._checkpoint.save(state, self._arrays())
                    saved = time.perf_counter()
            show(state.step, self._done(), state.seconds, state.best_error)

    def _validate(self, learning_rate: float) -> None:
        state, done, weights = self._state, self._done(), self._stepper.weights()
        error = self._validation.error(weights)
        if not error < self._validation.diverged_above:
            raise self._diverged()
        if finishing := self._validation.finishing:
            if not state.finishing and finishing.is_due(weights, error, done):
                announce(self._job.label, f"finishing with {finishing.what} as well.")
                state.finishing = True
                if state.best_error is not None:
                    state.best_error = max(state.best_error, finishing.error(self._best))
            if state.finishing:
                error = max(error, finishing.error(weights))
        if state.best_error is None or error < state.best_error:
            state.best_error, state.best_step, self._best = error, state.step, weights.copy()
        train_loss = state.loss_sum / (state.step - self._validated_step())
        state.curve.append(CurvePoint(state.step, state.seconds, train_loss, error, learning_rate))
        state.loss_sum, state.validated_at = 0.0, done
        state.finished = done == 1 or self._out_of_patience()
        self._report(state.curve[-1])

    def _validation_due(self) -> bool:
        if every := self._training.validate_every_epochs:
            return self._epoch(self._state.step) // every > self._epoch(self._validated_step()) // every
        return int(self._done() * self._validations) > int(self._state.validated_at * self._validations)

    def _learning_rate(self) -> float:
        settings, step, factor = self._optimizer, self._state.step, 1.0
        if settings.schedule == "linear":
            factor = linear_factor(step, self._budget.steps, self._done())
        elif settings.schedule == "plateau":
            history = [(self._epoch(point.step), point.validation_error) for point in self._state.curve]
            factor = plateau_factor(settings, history, self._epoch(step), slack_epochs=0.999 * self._epoch(1))
        return self._budget.learning_rate * factor

    def _out_of_patience(self) -> bool:
        patience = self._training.patience_epochs
        if patience is None or self._epoch(self._state.step - self._state.best_step) < patience:
            return False
        announce(
            self._job.label, f"stopping early: no better {self._validation.name} for {patience:g} epochs."
        )
        return True

    def _done(self) -> float:
        return progress(self._state.step, self._budget.steps, self._state.seconds, self._training.max_seconds)

    def _epoch(self, step: int) -> float:
        return step / self._budget.steps_per_epoch

    def _validated_step(self) -> int:
        return self._state.curve[-1].step if self._state.curve else 0

    def _arrays(self) -> Arrays:
        return {"best": self._best, **self._stepper.state()}

    def _scores_as_noted(self, weights: Samples, error: float | None) -> bool:
        return error is None or self._validation.error(weights) <= error + 0.02 * abs(error) + 1e-9

    def _report(self, point: CurvePoint) -> None:
        if self._job.on_point:
            self._job.on_point(point)

    def _diverged(self) -> Diverged:
        rate = self._budget.learning_rate
        return Diverged(
            f"{self._job.label}: training diverged by step {self._state.step}, at a learning rate of "
            f"{rate:g}. Try optimizer.learning_rate={min(rate / 4, 0.002):g}."
        )


def progress(step: int, steps: int, seconds: float, max_seconds: float | None) -> float:
    """From 0 to 1, by steps or by the clock, whichever is ahead.

    The clock is ignored at first, so that a slow start cannot change a run which ends well inside its cap.
    """
    by_clock = seconds / max_seconds if max_seconds else 0.0
    return min(1.0, max(step / steps, by_clock if by_clock > _CLOCK_COUNTS_FROM else 0.0))


def linear_factor(step: int, steps: int, done: float) -> float:
    """A short ramp up, then a straight line down to zero at the end."""
    return min((step + 1) / min(RAMP_STEPS, steps / 10), 1 - done)


def plateau_factor(
    settings: OptimizerSettings,
    history: Sequence[tuple[float, float]],
    epoch: float,
    slack_epochs: float = 0.0,
) -> float:
    """`history` holds each validation's epoch and error. Stalls before the latest restart are forgotten.

    A validation falls on a whole step, so two of them can be up to `slack_epochs` closer than was asked.
    """
    passed = [(restart.epoch, restart.factor) for restart in settings.restarts if restart.epoch <= epoch]
    restarted_at, factor = max(passed, default=(0.0, 1.0))
    best, waiting_since = math.inf, restarted_at
    for validated_at, error in history:
        if error < best:
            best, waiting_since = error, max(validated_at, restarted_at)
        elif validated_at - waiting_since + slack_epochs >= settings.plateau_epochs:
            factor, waiting_since = factor * settings.plateau_factor, validated_at
    return factor
