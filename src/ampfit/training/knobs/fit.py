"""A hybrid or a grey box on a capture with knobs: a network, and a tone filter for the linear knobs."""

import hashlib
import time
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Part, Parts, Segment
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, middle
from ampfit.config.training import ESR_ONLY, Recipe, TrainingSettings
from ampfit.dsp.filters import fir_filtered
from ampfit.models.cascade import CascadeSettings
from ampfit.models.composite import combine
from ampfit.models.engine import play_part
from ampfit.models.family import NetworkSettings
from ampfit.models.knobs.tone import Array, ToneSpec
from ampfit.models.model import Model
from ampfit.progress import duration
from ampfit.training.job import Fit, Job, Trained
from ampfit.training.knobs.tone_fit import Draft, KnobRoles, fit_tone_filter, knob_roles, rough_levels
from ampfit.training.network import train_network
from ampfit.training.setup import set_up
from ampfit.training.validation import validation_esr

_DRAFT_EFFORT = (0.1, 0.6)  # the least, and at the standard budget or over
_DRAFT_SECONDS = 0.15  # of `max_seconds`, and of the progress bar
_FAINT_POWER = 1e-3  # of a band, relative to the take's mean. Below it, the draft's output is used
_MISSED_ESR = 0.01  # if the filter misses a setting by more, the network gets every knob


def fit_with_tone_filter(
    parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job, fit: Fit
) -> Trained:
    """The recipe, the steps and the curve are the network's."""
    began, job = time.perf_counter(), job.for_member()
    draft = _draft(parts, settings, recipe, job)
    roles = knob_roles(parts, draft)
    tone, missed = fit_tone_filter(parts, draft, roles)
    network_knobs = parts.knobs if missed > _MISSED_ESR else roles.drive
    spent = time.perf_counter() - began
    job.say(f"knobs measured in {duration(spent)}. {_described(roles)}")
    if cap := recipe.training.max_seconds:
        recipe = recipe.changed("training", max_seconds=cap * (1 - _DRAFT_SECONDS))
    inner = before_filter(parts, tone, draft, network_knobs)
    trained = fit(inner, settings, recipe, job.phase(_DRAFT_SECONDS, 1))
    trained = trained.within(lambda network: combine("series", network, tone))
    esr = validation_esr(trained.validated, parts)
    job.say(f"with its tone filter, validation ESR {esr:.3g}.")
    used = {"knobs.to_network": _names(inner.knobs), "knobs.to_filter": _names(roles.tone + roles.level)}
    return replace(trained, validation_esr=esr, seconds=spent + trained.seconds, used=trained.used | used)


def before_filter(parts: Parts, tone: Model, draft: Draft, knobs: tuple[Knob, ...]) -> Parts:
    """The training targets of a network with these knobs: the wet audio with the tone filter inverted.

    Takes that differ only in the filter's knobs are merged, each frequency weighted by the filter's power
    there. Frequencies that none of them passes are filled in from the draft.
    """
    spec, rate = tone.spec, parts.sample_rate
    assert isinstance(spec, ToneSpec)
    taps = spec.memory_samples(rate)
    ahead = taps // 8  # a mix of inverses is not quite causal

    def filtered(samples: Samples, spectrum: Array) -> Samples:
        response = np.roll(np.fft.irfft(spectrum), ahead)[: ahead + taps].astype(np.float32)
        return fir_filtered(np.pad(samples, (0, ahead)), response)[ahead:]

    def unfiltered(alike: list[Segment]) -> Segment:
        first = alike[0]
        own = {knob.name: first.setting[knob.name] for knob in knobs}
        plain = replace(first, setting=middle(parts.knobs) | own)
        *spectra, of_plain = (spec.spectrum(tone.weights, each.setting, rate) for each in (*alike, plain))
        power = (np.abs(spectra) ** 2).sum(axis=0)
        in_bands = np.interp(spec.hz, np.linspace(0, rate / 2, len(power)), power)
        faint = _FAINT_POWER * (tone.weights["energy"] @ in_bands)
        drafted = play_part(draft.network, (plain,), rate) * draft.levels.gain(plain.setting)
        wet = filtered(drafted, faint / (power + faint) / of_plain)
        for each, spectrum in zip(alike, spectra, strict=True):
            wet += filtered(each.wet, spectrum.conj() / (power + faint))
        # The wet audio before the segment is not known, so an inverse starts wrong.
        start = min(taps // 2, len(first.dry) // 8)
        whole = replace(first, wet=wet, setting=own)
        return whole.excerpt(start, len(first.dry) - start // 8, len(first.lead_in) + start)

    def merged(part: Part) -> Part:
        groups: dict[object, list[Segment]] = {}
        for each in part:
            key = hashlib.sha256(each.dry.tobytes()).digest(), *(each.setting[knob.name] for knob in knobs)
            groups.setdefault(key, []).append(each)
        return tuple(unfiltered(alike) for alike in groups.values())

    return Parts(rate, merged(parts.train), merged(parts.validation), (), knobs)


def _draft(parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job) -> Draft:
    """A cascade with every knob as an input. Its budget follows the network's."""
    own = replace(job.phase(0, _DRAFT_SECONDS, "knobs"), warm_start=None, on_point=None)
    setup, (least, most) = set_up(parts, settings, recipe, own), _DRAFT_EFFORT
    effort = min(most, max(least, most * setup.budget.steps / setup.spec.defaults().steps))
    cap = recipe.training.max_seconds and recipe.training.max_seconds * _DRAFT_SECONDS
    training = TrainingSettings(
        effort=effort, max_seconds=cap, seed=recipe.training.seed, teachers=0, learn_validation=0
    )
    plain, levels = Recipe(loss=ESR_ONLY, training=training), rough_levels(parts)
    even = parts.for_training(levels.taken_out)
    return Draft(train_network(even, CascadeSettings(), plain, own).model, levels)


def _described(roles: KnobRoles) -> str:
    effects = {"Distortion": roles.drive, "Tone": roles.tone, "Level": roles.level}
    return " ".join(f"{effect}: {_names(knobs)}." for effect, knobs in effects.items() if knobs)


def _names(knobs: tuple[Knob, ...]) -> str:
    return ", ".join(knob.name for knob in knobs)
