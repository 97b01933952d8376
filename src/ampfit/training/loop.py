"""The training loop: the schedule, validation, the best weights, checkpoints and progress.

It knows neither the task nor the device. A `Stepper` takes the steps, and a `Validation` scores the weights.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ampfit.audio.signal import Samples
from ampfit.config.training import OptimizerSettings, Recipe
from ampfit.errors import TrainingError
from ampfit.training.checkpoint import Arrays, Checkpoint, LoopState, locked_checkpoint
from ampfit.training.job import CurvePoint, Job

CHECKPOINT_SECONDS = 3.0
RAMP_STEPS = 50
_CLOCK_COUNTS_FROM = 0.1
_VALIDATION_SHARE = 0.03
_FEWEST_VALIDATIONS, _MOST_VALIDATIONS = 4, 100


@dataclass(frozen=True)
class Budget:
    """The recipe's values, or the family's defaults. A `warm_start` is kept unless training beats it.

    Once the run's progress reaches `held_out_until`, the batches hold the validation part too.
    """

    steps: int
    steps_per_epoch: float
    learning_rate: float
    weight_decay: float = 0.0
    steps_per_batch: int = 1  # more where state is carried through a batch, chunk by chunk
    warm_start: bool = False
    held: tuple[int, ...] = ()  # indices of the frozen weights
    held_out_until: float = 1.0


@dataclass(frozen=True)
class Step:
    """`index` counts from 0. `done` is the run's progress, from 0 to 1."""

    index: int
    learning_rate: float
    done: float = 0.0
    finishing: bool = False


class Stepper(Protocol):
    """Takes training steps. Reading from a GPU stalls it, so there the loop reads only at validations."""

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
    """A last phase of fine-tuning, as for a player's activations. The worse of two errors then counts."""

    what: str
    is_due: Callable[[Samples, float, float], bool]  # given the weights, their error and the progress
    error: Callable[[Samples], float]


@dataclass(frozen=True)
class Validation:
    """`error` scores flat weights, and lower is better. `metric` names it, as "ESR" does."""

    metric: str
    error: Callable[[Samples], float]
    cost_in_steps: float
    diverged_above: float = math.inf
    finishing: Finishing | None = None


class Outcome(NamedTuple):
    """The `weights` to keep, and the best of those that had not learnt from the validation part."""

    weights: Samples
    validated: Samples
    state: LoopState


def train(
    stepper: Stepper, validation: Validation, budget: Budget, recipe: Recipe, job: Job, identity: str
) -> Outcome:
    """Only a run of the same `identity` resumes from its checkpoint."""
    with locked_checkpoint(job, identity) as checkpoint:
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

    def run(self) -> Outcome:
        if stored := self._checkpoint.restore(self._arrays()):
            self._state, arrays = stored
            self._best = arrays["best"].copy()
            self._stepper.load_state(arrays)
        state = self._state
        for point in state.curve:
            self._report(point)
        if not state.finished:
            if state.step:
                self._job.say(f"resuming at step {state.step} of {self._budget.steps}.")
            elif self._budget.warm_start:
                state.best_error = self._validation.error(self._best)
            self._take_steps()
            self._checkpoint.save(state, self._arrays())
        self._job.advance(1, state.best_error, self._validation.metric)
        return Outcome(self._stepper.weights() if state.keeps_last else self._best, self._best, state)

    def _take_steps(self) -> None:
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
            if not state.finished:
                self._advance(can_save=between_batches and stepper.cheap_to_read)

    def _advance(self, can_save: bool) -> None:
        """A caller that stops the run loses no steps, unless it does so in the middle of a batch."""
        try:
            self._job.advance(self._done(), self._state.best_error, self._validation.metric)
        except BaseException:
            if can_save:
                self._checkpoint.save(self._state, self._arrays())
            raise

    def _validate(self, learning_rate: float) -> None:
        state, done, weights = self._state, self._done(), self._stepper.weights()
        error = self._validation.error(weights)
        if not error < self._validation.diverged_above:
            raise self._diverged()
        if finishing := self._validation.finishing:
            if not state.finishing and finishing.is_due(weights, error, done):
                self._job.say(f"finishing with {finishing.what} as well.")
                state.finishing = True
                if state.best_error is not None:
                    state.best_error = max(state.best_error, finishing.error(self._best))
            if state.finishing:
                error = max(error, finishing.error(weights))
        if self._has_heard_validation():  # so the error is no longer a figure to report, only a safeguard
            state.keeps_last, state.finished = error < (state.best_error or math.inf), True
            return
        if state.best_error is None or error < state.best_error:
            state.best_error, state.best_step, self._best = error, state.step, weights.copy()
        train_loss = state.loss_sum / (state.step - self._validated_step())
        state.curve.append(CurvePoint(state.step, state.seconds, train_loss, error, learning_rate))
        state.loss_sum, state.validated_at = 0.0, done
        state.finished = done == 1 or self._out_of_patience()
        self._report(state.curve[-1])

    def _has_heard_validation(self) -> bool:
        return self._state.validated_at >= self._budget.held_out_until

    def _validation_due(self) -> bool:
        if self._done() >= self._budget.held_out_until:
            return not self._has_heard_validation()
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
        self._job.say(
            f"stopping early: no better validation {self._validation.metric} for {patience:g} epochs."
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

    def _report(self, point: CurvePoint) -> None:
        if self._job.on_point:
            self._job.on_point(point)

    def _diverged(self) -> TrainingError:
        rate = self._budget.learning_rate
        return TrainingError(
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
