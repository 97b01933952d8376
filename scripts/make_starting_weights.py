"""Make `a2`'s starting weights again, by Reptile (Nichol et al. 2018) over random simulated circuits.

    python scripts/make_starting_weights.py

Each circuit gets a short training from the weights so far, which then move part of the way to its result.
Both playing and circuits are synthesised, so no recording is in the weights. It takes 8 CPU minutes.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from safetensors.numpy import save_file

from ampfit.audio.parts import Parts, Segment
from ampfit.audio.signal import Samples
from ampfit.config.training import PLAIN_TRAINING, OptimizerSettings, Recipe, TrainingSettings
from ampfit.dsp.blas import one_blas_thread
from ampfit.models.model import unflatten
from ampfit.models.wavenet import A2
from ampfit.synth.filters import (
    OVERSAMPLING,
    Stage,
    Wave,
    amplitude,
    butterworth,
    delayed,
    peak,
    run_stages,
    shelf,
)
from ampfit.training import baking_signals
from ampfit.training.backend import Backend
from ampfit.training.job import Job
from ampfit.training.loop import Step, linear_factor
from ampfit.training.network import stepper_for
from ampfit.training.probes import log_uniform
from ampfit.training.setup import set_up
from ampfit.training.starting_weights import PATH

RATE, SECONDS = 48_000, 6
CIRCUITS, STEPS, LEARNING_RATE, WEIGHT_DECAY = 90, 200, 0.005, 0.04


def tone(random: Generator, rate: int) -> list[Stage]:
    """A coupling capacitor, a shelf, a hump or a scoop, and stray capacitance."""
    return [
        butterworth("highpass", 1, log_uniform(random, 5, 300), rate),
        shelf(log_uniform(random, 150, 3000), *random.normal(0, 4, 2), rate),
        peak(log_uniform(random, 80, 5000), random.normal(0, 4), log_uniform(random, 0.3, 1.5), rate),
        butterworth("lowpass", 1, log_uniform(random, 2000, 30_000), rate),
    ]


def clipped(signal: Wave, drive_db: float, random: Generator) -> Wave:
    """Soft or hard, and lopsided. Its bias and gain may follow the envelope, as a valve's do."""
    signal = signal * (amplitude(drive_db) / signal.std())
    envelope = run_stages(np.abs(signal), [butterworth("lowpass", 1, log_uniform(random, 2, 40), RATE)])
    shift, sag = random.uniform(0, 1, 2) * (random.random(2) < 0.4)
    signal = (signal - 0.5 * shift * envelope) / (1 + envelope) ** (0.6 * sag)
    knee, bias, clean = log_uniform(random, 1.3, 5), random.normal(0, 0.3), 0.1 * random.random() ** 4

    def curve(volts: Wave) -> Wave:
        return np.asarray(volts / (1 + np.abs(volts) ** knee) ** (1 / knee) + clean * volts)

    return run_stages(signal, [lambda volts: curve(volts + bias) - curve(np.array(bias))], OVERSAMPLING)


def circuit(dry: Samples, random: Generator) -> Samples:
    """From nearly clean to saturated. It does not invert, and is as late as an aligned capture."""
    stages, drive_db = random.integers(1, 4), random.uniform(-12, 36)
    wet = np.asarray(dry, np.float64)
    for _ in range(stages):
        wet = clipped(run_stages(wet, tone(random, RATE)), drive_db / stages, random)
    return delayed(run_stages(wet, tone(random, RATE)), int(random.integers(6))).astype(np.float32)


def capture(number: int) -> Parts:
    playing = baking_signals.own_playing(SECONDS, RATE, number)
    dry = np.concatenate([playing[: 2 * RATE], baking_signals.chopped(playing, SECONDS - 2, RATE, number)])
    part = (Segment("", dry, circuit(dry, np.random.default_rng(number))),)
    return Parts(RATE, part, part, ())


def main() -> None:
    weights = None
    for number in range(CIRCUITS):
        training = TrainingSettings(steps=STEPS, seed=number, **PLAIN_TRAINING)
        recipe = Recipe(training=training, optimizer=OptimizerSettings(weight_decay=WEIGHT_DECAY))
        setup = set_up(capture(number), A2, recipe, Job())
        weights = setup.first_weights if weights is None else weights
        stepper, _ = stepper_for(replace(setup, first_weights=weights), Backend(True, "cpu", 1))
        for step in range(STEPS):
            stepper.step(Step(step, LEARNING_RATE * linear_factor(step, STEPS, step / STEPS), step / STEPS))
        weights = weights + np.float32(1 - 0.9 * number / CIRCUITS) * (stepper.weights() - weights)
        print(f"circuit {number + 1} of {CIRCUITS}: mean loss {stepper.take_loss() / STEPS:.3g}", flush=True)
    save_file(unflatten(A2.spec(), weights), PATH)


if __name__ == "__main__":
    with one_blas_thread():
        main()
