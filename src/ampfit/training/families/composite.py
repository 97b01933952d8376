"""Models whose members train one after the other: a filtered network, a blend and a container."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ampfit.audio.parts import Parts, Segment, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.dsp.filters import blackman_low_pass, butterworth_taps, fir_filtered
from ampfit.errors import ConfigError
from ampfit.evaluation.metrics import energy
from ampfit.models.composite import BlendSettings, combine
from ampfit.models.container import ContainerSettings, ContainerSpec
from ampfit.models.engine import play, play_part
from ampfit.models.family import InputFilterSettings, NetworkSettings
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.training.job import Fit, Job, Trained
from ampfit.training.network import train_network
from ampfit.training.validation import validation_esr

_CROSSOVER_ORDER = 4
_LARGEST_GAIN = 100.0


def fit_behind_filter(parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job) -> Trained:
    """A network behind its fixed input filter. It has no teachers."""
    front = linear_model(input_filter_taps(settings.filter_in_front(), parts.sample_rate), parts.sample_rate)
    trained = train_network(played_through(front, parts), settings, recipe, job.for_member())
    return trained.within(partial(combine, "series", front))


def fit_container(parts: Parts, settings: ContainerSettings, recipe: Recipe, job: Job, fit: Fit) -> Trained:
    """Each gets the whole budget, and so is what it would be alone. The curve is the full one's."""
    full = fit(parts, settings.full, recipe, job.for_member().phase(0, 0.6, "full"))
    lite_job = replace(job.for_member(1).phase(0.6, 1, "lite"), on_point=None)
    lite = fit(parts, settings.lite, recipe, lite_job)
    both = replace(full.within(_container, lite), lite_validation_esr=lite.validation_esr)
    return replace(both, steps=full.steps + lite.steps, seconds=full.seconds + lite.seconds)


def _container(*sizes: Model) -> Model:
    return replace(combine("parallel", *sizes), spec=ContainerSpec(members=[size.spec for size in sizes]))


def fit_blend(parts: Parts, settings: BlendSettings, recipe: Recipe, job: Job, fit: Fit) -> Trained:
    """An accurate network, plus the treble of a small one that kept more of it (Voltolini 2022).

    Each network gets the whole budget. The curve is the main network's.
    """
    rate = parts.sample_rate
    _check_below_nyquist("model.crossover_hz", settings.crossover_hz, rate)
    main = fit(parts, settings.main, recipe, job.for_member().phase(0, 0.7, "main"))
    treble_job = replace(job.for_member(1).phase(0.7, 1, "treble"), on_point=None)
    treble = fit(parts, settings.treble, recipe, treble_job)

    high_pass = butterworth_taps("highpass", _CROSSOVER_ORDER, settings.crossover_hz, rate)
    gain = settings.treble_gain
    if gain is None:
        at_unity = combine("series", treble.validated, linear_model(high_pass, rate))
        gain = _filling_gain(parts, main.validated, at_unity, high_pass)
    last = linear_model(gain * high_pass, rate)
    blend = main.within(
        lambda first, second: combine("parallel", first, combine("series", second, last)), treble
    )
    esr = validation_esr(blend.validated, parts)
    job.say(f"treble gain {gain:.3g}, validation ESR {esr:.3g}.")
    steps, seconds = main.steps + treble.steps, main.seconds + treble.seconds
    return replace(blend, validation_esr=esr, steps=steps, seconds=seconds)


def _filling_gain(parts: Parts, main: Model, added: Model, high_pass: Samples) -> float:
    """The gain at which main + gain * added has the wet signal's energy above the crossover."""
    outputs = (play_part(model, parts.train, parts.sample_rate) for model in (main, added))
    base, extra, wet = (fir_filtered(signal, high_pass) for signal in (*outputs, joined_wet(parts.train)))
    missing, supply = energy(wet) - energy(base), energy(extra)
    if missing <= 0 or supply == 0:
        return 0.0
    overlap = float(np.einsum("i,i->", base, extra, dtype=np.float64))
    return min((math.sqrt(overlap**2 + supply * missing) - overlap) / supply, _LARGEST_GAIN)


def played_through(model: Model, parts: Parts) -> Parts:
    """The capture as the next member in series sees it: the dry signal is `model`'s output. No test part."""

    def through(segment: Segment) -> Segment:
        output = play(model, np.concatenate([segment.lead_in, segment.dry]))
        return replace(segment, lead_in=output[: len(segment.lead_in)], dry=output[len(segment.lead_in) :])

    return parts.for_training(through)


def input_filter_taps(settings: InputFilterSettings, sample_rate: int) -> Samples:
    _check_below_nyquist("model.input_filter.cutoff_hz", settings.cutoff_hz, sample_rate)
    if settings.kind == "butterworth":
        return butterworth_taps("lowpass", settings.order, settings.cutoff_hz, sample_rate)
    return blackman_low_pass(settings.cutoff_hz, sample_rate)


def _check_below_nyquist(key: str, hz: float, sample_rate: int) -> None:
    if hz >= sample_rate / 2:
        raise ConfigError(
            f"{key} is {hz:g}, but a capture at {sample_rate} Hz ends at {sample_rate / 2:g} Hz. Lower it."
        )
