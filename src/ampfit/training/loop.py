"""The training loop: steps, validations, the best weights, and checkpoints."""

import math
import time
from collections.abc import Callable
from functools import cache, partial

from ampfit.errors import TrainingError
from ampfit.models.model import Model
from ampfit.training.backend import Backend
from ampfit.training.checkpoint import Checkpoint
from ampfit.training.finishing import should_finish
from ampfit.training.job import CurvePoint, Job
from ampfit.training.problem import Problem
from ampfit.training.progress import Display, announce
from ampfit.training.schedule import linear_factor, plateau_factor, progress
from ampfit.training.step import Stepper
from ampfit.training.validation import Validation

CHECKPOINT_SECONDS = 3.0
_VALIDATION_SHARE = 0.03
_FEWEST_VALIDATIONS, _MOST_VALIDATIONS = 4, 100
_DIVERGED_POWER = 1e4  # of the error, in units of the wet signal's power


class Loop:
    """`judge`, if given, scores a candidate in place of the validation part."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        job: Job,
        checkpoint: Checkpoint,
        judge: Callable[[Model], float] | None = None,
    ) -> None:
        self._problem, self._job, self._checkpoint, self._judge = problem, job, checkpoint, judge
        self._plan, self._training = problem.plan, problem.recipe.training
        self._stepper = Stepper(problem, backend)
        self._validation = Validation(problem, backend, self._stepper.runner)
        affordable = _VALIDATION_SHARE * self._plan.steps / self._validation.cost_in_steps
        self._validations = min(max(round(affordable), _FEWEST_VALIDATIONS), _MOST_VALIDATIONS)
        self.best_weights = problem.first_weights.copy()
        self._arrays = {"best": self.best_weights, **self._stepper.arrays()}
        self.position = checkpoint.restore(self._arrays)

    def run(self) -> None:
        position = self.position
        for point in position.curve:
            self._report(point)
        if position.finished:
            return
        if position.step:
            announce(self._job.label, f"resuming at step {position.step} of {self._plan.steps}.")
        elif self._problem.warm_start:
            position.best_esr = self._score()  # the start must be beaten to be replaced
        with Display(self._job.label, self._plan.steps) as display:
            self._train(display)
        self._checkpoint.save(position, self._arrays)

    def _train(self, display: Display) -> None:
        position = self.position
        saved = time.perf_counter()
        began = saved - position.seconds
        while not position.finished:
            learning_rate = self._learning_rate()
            loss = self._stepper.step(position.step, learning_rate, self._done(), position.finishing)
            if not math.isfinite(loss):
                raise self._diverged()
            position.step, position.loss_sum = position.step + 1, position.loss_sum + loss
            position.seconds = time.perf_counter() - began
            if self._validation_due():
                self._validate(learning_rate)
            display.show(position.step, self._done(), position.seconds, position.best_esr)
            # Between two batches no recurrent state is in flight, so none needs saving.
            if (
                position.step % self._plan.shape.chunks == 0
                and time.perf_counter() - saved >= CHECKPOINT_SECONDS
            ):
                self._checkpoint.save(position, self._arrays)
                saved = time.perf_counter()

    def _done(self) -> float:
        return progress(
            self.position.step, self._plan.steps, self.position.seconds, self._training.max_seconds
        )

    def _epoch(self, step: int) -> float:
        return step / self._plan.steps_per_epoch

    def _learning_rate(self) -> float:
        settings, step, factor = self._problem.recipe.optimizer, self.position.step, 1.0
        if settings.schedule == "linear":
            factor = linear_factor(step, self._plan.steps, self._done())
        elif settings.schedule == "plateau":
            history = [(self._epoch(point.step), point.validation_error) for point in self.position.curve]
            factor = plateau_factor(settings, history, self._epoch(step), slack_epochs=0.999 * self._epoch(1))
        return self._plan.learning_rate * factor

    def _validation_due(self) -> bool:
        done, step, every = self._done(), self.position.step, self._training.validate_every_epochs
        if done == 1:
            return True
        if every:
            return self._epoch(step) // every > self._epoch(step - 1) // every
        return int(done * self._validations) > int(self.position.validated_at * self._validations)

    def _validate(self, learning_rate: float) -> None:
        position, done = self.position, self._done()
        esr = self._score()
        # A nearly silent validation part can have any ESR, with nothing wrong.
        train, validation = self._problem.levels
        if not esr * min(1, validation.wet_rms / train.wet_rms) ** 2 < _DIVERGED_POWER:
            raise self._diverged()
        if not self._judge:
            esr = self._with_finishing(esr, done)
        if position.best_esr is None or esr < position.best_esr:
            position.best_esr, position.best_step = esr, position.step
            self.best_weights[:] = self._stepper.average
        steps = position.step - (position.curve[-1].step if position.curve else 0)
        point = CurvePoint(position.step, position.seconds, position.loss_sum / steps, esr, learning_rate)
        position.curve.append(point)
        position.loss_sum, position.validated_at = 0.0, done
        position.finished = done == 1 or self._out_of_patience()
        self._report(point)

    def _score(self) -> float:
        weights = self._stepper.average
        return self._judge(self._problem.model(weights)) if self._judge else self._validation.esr(weights)

    def _with_finishing(self, esr: float, done: float) -> float:
        """Begin finishing if it is time. From then on, weights score the worse of their two ESRs."""
        position, validation = self.position, self._validation
        as_played = cache(partial(validation.esr_as_played, self._stepper.average))
        if not position.finishing and should_finish(self._problem, done, esr, as_played):
            announce(self._job.label, "finishing with the approximate activations of NAM's plugin as well.")
            position.finishing = True
            if position.best_esr is not None:
                position.best_esr = max(position.best_esr, validation.esr_as_played(self.best_weights))
        return max(esr, as_played()) if position.finishing else esr

    def _out_of_patience(self) -> bool:
        patience = self._training.patience_epochs
        if patience is None or self._epoch(self.position.step - self.position.best_step) < patience:
            return False
        announce(self._job.label, f"stopping early: no better validation ESR for {patience:g} epochs.")
        return True

    def _report(self, point: CurvePoint) -> None:
        if self._job.on_point:
            self._job.on_point(point)

    def _diverged(self) -> TrainingError:
        rate = self._plan.learning_rate
        return TrainingError(
            f"{self._job.label}: training diverged by step {self.position.step + 1}, at a learning rate of "
            f"{rate:g}. Try optimizer.learning_rate={min(rate / 4, 0.002):g}."
        )
