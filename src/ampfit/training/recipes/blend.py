"""Voltolini's blend: an accurate network, plus the treble of a small one that kept more of it."""

import math
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.dsp.filters import butterworth_taps, fir_filtered
from ampfit.evaluation.metrics import energy
from ampfit.models.composite import BlendSettings, combine
from ampfit.models.engine import play_part
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.training.job import Job, Trained
from ampfit.training.recipes import network
from ampfit.training.recipes.members import check_below_nyquist, member_job
from ampfit.training.validation import validation_esr

_CROSSOVER_ORDER = 4
_LARGEST_GAIN = 100.0


def fit(parts: Parts, settings: BlendSettings, recipe: Recipe, job: Job) -> Trained:
    """Each network gets the whole budget. The curve is the main network's."""
    rate = parts.sample_rate
    check_below_nyquist("model.crossover_hz", settings.crossover_hz, rate)
    main = network.fit(parts, settings.main, recipe, member_job(job).phase(0, 0.7, "main"))
    treble_job = replace(member_job(job, 1).phase(0.7, 1, "treble"), on_point=None)
    treble = network.fit(parts, settings.treble, recipe, treble_job)

    high_pass = butterworth_taps("highpass", _CROSSOVER_ORDER, settings.crossover_hz, rate)
    gain = settings.treble_gain
    if gain is None:
        gain = _filling_gain(
            parts, main.model, combine("series", treble.model, linear_model(high_pass, rate)), high_pass
        )
    added = combine("series", treble.model, linear_model(gain * high_pass, rate))
    model = combine("parallel", main.model, added)
    esr = validation_esr(model, parts)
    job.say(f"treble gain {gain:.3g}, validation ESR {esr:.3g}.")
    steps, seconds = main.steps + treble.steps, main.seconds + treble.seconds
    return replace(main, model=model, validation_esr=esr, steps=steps, seconds=seconds)


def _filling_gain(parts: Parts, main: Model, added: Model, high_pass: Samples) -> float:
    """The gain at which main + gain * added has the wet signal's energy above the crossover."""
    outputs = (play_part(model, parts.train, parts.sample_rate) for model in (main, added))
    base, extra, wet = (fir_filtered(signal, high_pass) for signal in (*outputs, joined_wet(parts.train)))
    missing, supply = energy(wet) - energy(base), energy(extra)
    if missing <= 0 or supply == 0:
        return 0.0
    overlap = float(np.einsum("i,i->", base, extra, dtype=np.float64))
    return min((math.sqrt(overlap**2 + supply * missing) - overlap) / supply, _LARGEST_GAIN)
