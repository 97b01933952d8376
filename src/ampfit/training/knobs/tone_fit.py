"""Finding which knobs only filter a device's output, and the tone filter that they move.

A draft network, with every knob as an input, is accurate near the recorded settings. Turning its knobs shows
which of them act as filters, and its output is the reference for measuring each take's frequency response.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ampfit.audio.parts import Part, Parts, Segment, at_each_setting
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting, Value, middle, travel
from ampfit.dsp.stft import hann, stft
from ampfit.models.engine import play_rows
from ampfit.models.knobs.tone import CURVE_TERMS, MAX_INPUTS, Array, ToneSpec, level_terms
from ampfit.models.model import Model
from ampfit.training.batches import Normalisation, Shape, cut_batch, evenly_spread, tile

_LOWEST_HZ, _HIGHEST_HZ, _BANDS = 32.0, 14000.0, 28
_FRAME_SECONDS, _EXCERPT_SECONDS, _LEAD_SECONDS = 0.34, 1.0, 0.15
_MOST_EXCERPTS, _TRIAL_EXCERPTS = 16, 4  # at each setting; and for each knob, to tell its kind

_FILTER_ESR = 0.03  # a knob is a filter if one explains its effect to this
_LEVEL_ESR = 0.002  # and a level if a gain explains that filter to this

# The relative uncertainty of a measured response. It grows where coherence is low or the response is faint.
_LEAST_UNCERTAINTY, _INCOHERENCE_VARIANCE, _FAINT = 0.015, 0.02, 0.1
# The prior standard deviation of each kind of weight.
_SLOPE, _BEND, _INTERACTION, _PAIR, _ALL_PAIRS = 2.0, 1.0, 0.4, 0.3, 0.4
_TAPER, _LEVEL = np.array([2, 1, 0.7, 0.5]), np.array([2, 0.5, 0.2, 0.1])
_LEVEL_OF_A_TONE_KNOB, _LEVEL_OF_A_DRIVE_KNOB = 0.01, 0.3

_EVEN_DB = 12.0  # settings whose levels span more than this are evened out for the draft


@dataclass(frozen=True)
class KnobGains:
    """A gain for every setting, which is 1 in the middle. `weights` are as a tone filter's `level`."""

    knobs: tuple[Knob, ...]
    weights: Array

    def gain(self, setting: Setting) -> np.float32:
        terms = level_terms(self.knobs, np.array([travel(self.knobs, setting)]))
        return np.float32(np.exp(np.sum(terms * self.weights)))

    def taken_out(self, segment: Segment) -> Segment:
        return (
            replace(segment, wet=segment.wet / self.gain(segment.setting)) if self.weights.any() else segment
        )


@dataclass(frozen=True)
class Draft:
    """Its network learnt the takes with `levels` taken out, so that the quiet ones count too."""

    network: Model
    levels: KnobGains

    def played(self, dry: Samples, setting: Setting) -> Samples:
        """Rows, each without its lead."""
        rate = self.network.sample_rate
        played = play_rows(self.network, dry, rate, [setting] * len(dry))
        return played[:, round(_LEAD_SECONDS * rate) :] * self.levels.gain(setting)


@dataclass(frozen=True)
class CrossSpectrum:
    """The power spectra and the cross-spectrum of two signals, by band, and each band's centre."""

    source: Array
    output: Array
    cross: Array
    hz: Array

    @property
    def response(self) -> Array:
        return np.asarray(self.cross / self.source)

    @property
    def coherence(self) -> Array:
        return np.asarray(np.abs(self.cross) ** 2 / (self.source * self.output)).clip(1e-9, 1)

    @property
    def filter_esr(self) -> float:
        return float(np.average(1 - self.coherence, weights=self.output))

    @property
    def gain_esr(self) -> float:
        """The error left if a single gain stood in for the filter."""
        filtered = (self.coherence * self.output).sum()
        return float(1 - self.cross.real.sum() ** 2 / (self.source.sum() * filtered))


@dataclass(frozen=True)
class KnobRoles:
    """Knobs that change the distortion, those that filter it, and those that only change its level."""

    drive: tuple[Knob, ...]
    tone: tuple[Knob, ...]
    level: tuple[Knob, ...]


def rough_levels(parts: Parts) -> KnobGains:
    """From each setting's loudness, allowing for that of its playing."""
    takes = at_each_setting(parts.train)
    dry, wet = (
        np.log([np.mean([getattr(each, side).var() for each in part]) + 1e-20 for part in takes]) / 2
        for side in ("dry", "wet")
    )
    terms = level_terms(parts.knobs, np.array([travel(parts.knobs, part[0].setting) for part in takes]))
    if np.ptp(wet) * 20 / np.log(10) <= _EVEN_DB:
        return KnobGains(parts.knobs, np.zeros(terms.shape[1:]))
    columns = np.column_stack([(terms * _LEVEL).reshape(len(takes), -1), dry])
    draws = _ridge(columns - columns.mean(axis=0), wet - wet.mean())
    return KnobGains(parts.knobs, _LEVEL * draws[:-1].reshape(-1, CURVE_TERMS))


def knob_roles(parts: Parts, draft: Draft) -> KnobRoles:
    """Turn each knob of the draft to its ends, from the recorded settings that are nearest the middle."""
    rate, centre = parts.sample_rate, np.array(travel(parts.knobs, middle(parts.knobs)))
    takes = sorted(
        at_each_setting(parts.train),
        key=lambda part: float(np.linalg.norm(travel(parts.knobs, part[0].setting) - centre)),
    )[:3]
    turning, errors = [knob for knob in parts.knobs if knob.width], {}
    for knob in turning:
        found = []
        for part in takes:
            dry, _ = _excerpts(part, rate, _TRIAL_EXCERPTS)
            values: Sequence[Value] = knob.positions or (knob.middle, knob.low, knob.high)
            first, *others = (draft.played(dry, {**part[0].setting, knob.name: each}) for each in values)
            found.append([_cross_spectrum(first, other, rate) for other in others])
        figures = np.array([[(each.filter_esr, each.gain_esr) for each in row] for row in found])
        errors[knob] = np.median(figures.max(axis=1), axis=0)
    filters = sorted((knob for knob in turning if errors[knob][0] < _FILTER_ESR), key=lambda k: errors[k][0])
    level = [knob for knob in filters if errors[knob][1] < _LEVEL_ESR]
    tone = [knob for knob in filters if knob not in level]
    while sum(knob.width for knob in tone) > MAX_INPUTS:
        tone.pop()
    drive = [knob for knob in turning if knob not in (*level, *tone)]
    return KnobRoles(*(tuple(knob for knob in turning if knob in kind) for kind in (drive, tone, level)))


def fit_tone_filter(parts: Parts, draft: Draft, roles: KnobRoles) -> tuple[Model, float]:
    """The filter, and the ESR by which it misses the measured responses at the worst setting.

    It also has the drive knobs' loudness, so that quiet settings count in training as loud ones do.
    """
    rate, knobs, takes = parts.sample_rate, parts.knobs, at_each_setting(parts.train)
    measured, loudness, centre = [], [], middle(knobs)
    for part in takes:
        # Where settings share dry audio, the draft's errors on it are the same for all, and cancel.
        most = max(segment.repeats for segment in part)
        dry, wet = _excerpts(tuple(each for each in part if each.repeats == most), rate, _MOST_EXCERPTS)
        driven = draft.played(dry, centre | {knob.name: part[0].setting[knob.name] for knob in roles.drive})
        measured.append(_cross_spectrum(driven, wet, rate))
        plain = draft.played(dry, centre) if roles.drive else driven
        loudness.append(np.log((driven.var() + 1e-20) / (plain.var() + 1e-20)) / 2)
    hz = tuple(np.exp(np.mean([np.log(each.hz) for each in measured], axis=0)).round(2).tolist())
    shaping, dry_rms = tuple(knob.name for knob in roles.tone), getattr(draft.network.spec, "dry_rms", None)
    spec = ToneSpec(knobs=knobs, shaping=shaping, hz=hz, dry_rms=dry_rms)
    travels = np.array([travel(knobs, part[0].setting) for part in takes])
    weights, error = fit_responses(spec, travels, measured, roles)
    terms = level_terms(knobs, travels) * _LEVEL * _each_input(knobs, roles.drive)[:, None]
    draws = _ridge(terms.reshape(len(takes), -1), np.array(loudness))
    weights["level"] += _LEVEL * draws.reshape(-1, CURVE_TERMS)
    return Model(spec, {name: each.astype(np.float32) for name, each in weights.items()}, rate), error


def fit_responses(
    spec: ToneSpec, travels: Array, measured: Sequence[CrossSpectrum], roles: KnobRoles
) -> tuple[dict[str, Array], float]:
    """The most likely weights, where responses are smooth in frequency. A factor common to all is ignored."""
    responses = np.array([each.response for each in measured])
    coherence = np.array([each.coherence for each in measured])
    sizes = np.abs(responses) + _FAINT * np.abs(responses).max(axis=1, keepdims=True)
    precision = 1 / (sizes * np.sqrt(_LEAST_UNCERTAINTY**2 + _INCOHERENCE_VARIANCE * (1 / coherence - 1)))
    shapes, fine, coarse = spec.shapes(), _smooth(len(spec.hz), 0.1, 12), _smooth(len(spec.hz), 0.15, 7)
    inputs, pairs = shapes["slope"][0], shapes["interaction"][0]
    levels = _each_input(spec.knobs, roles.level)
    levels += _LEVEL_OF_A_TONE_KNOB * _each_input(spec.knobs, roles.tone)
    levels += _LEVEL_OF_A_DRIVE_KNOB * _each_input(spec.knobs, roles.drive)
    sizes_of_draws = [(len(levels), CURVE_TERMS), (inputs, CURVE_TERMS), (inputs, 12, 2), (inputs, 7, 2)]
    sizes_of_draws += [(pairs, 7, 2), (pairs, 1, 1), (1, 1, 1)]
    ends = np.cumsum([np.prod(size) for size in sizes_of_draws])

    def weights_of(draws: Array) -> dict[str, Array]:
        """From parameters whose priors are standard normal."""
        pieces = zip(np.split(draws, ends[:-1], axis=-1), sizes_of_draws, strict=True)
        level, taper, slope, bend, varying, pair, every = (
            p.reshape(*draws.shape[:-1], *s) for p, s in pieces
        )
        return {
            "level": level * _LEVEL * levels[:, None],
            "taper": taper * _TAPER,
            "slope": _SLOPE * fine @ slope,
            "bend": _BEND * coarse @ bend,
            "interaction": _INTERACTION * coarse @ varying + (_PAIR * pair + _ALL_PAIRS * every) * [1, 0],
        }

    def errors_of(draws: Array) -> Array:
        fitted = precision * spec.response(weights_of(draws), travels)
        common = (fitted.conj() * precision * responses).sum(axis=-2) / (np.abs(fitted) ** 2).sum(axis=-2)
        return np.asarray(fitted * common[..., None, :] - precision * responses)

    def residuals(draws: Array) -> Array:
        flat = errors_of(draws).reshape(*draws.shape[:-1], -1)
        return np.concatenate([flat.real, flat.imag, draws], axis=-1)

    def jacobian(draws: Array) -> Array:
        return np.asarray((residuals(draws + 1e-6 * np.eye(len(draws))) - residuals(draws)).T / 1e-6)

    best = least_squares(residuals, np.zeros(ends[-1]), jacobian, ftol=1e-4, max_nfev=60).x
    powers = np.array([each.source / each.source.sum() for each in measured])
    missed = (powers * np.abs(errors_of(best) / precision) ** 2).sum(axis=1)
    errors = missed / (powers * np.abs(responses) ** 2).sum(axis=1)
    return weights_of(best) | {"energy": powers.mean(axis=0)}, float(errors.max())


def _ridge(columns: Array, wanted: Array) -> Array:
    return np.linalg.solve(columns.T @ columns + 0.01 * np.eye(columns.shape[1]), columns.T @ wanted)


def _each_input(knobs: Sequence[Knob], chosen: Sequence[Knob]) -> Array:
    return np.array([float(knob in chosen) for knob in knobs for _ in range(knob.width)])


def _smooth(bands: int, width: float, count: int) -> Array:
    """(band, count): the main shapes of a random curve that changes over `width` of the bands."""
    places = np.linspace(0, 1, bands)
    variances, shapes = np.linalg.eigh(np.exp(-0.5 * ((places[:, None] - places) / width) ** 2))
    return np.asarray((shapes * np.sqrt(np.abs(variances)))[:, -count:])


def _excerpts(part: Part, sample_rate: int, most: int) -> tuple[Samples, Samples]:
    """Rows of dry audio, each after its lead, and of wet. The same dry audio always gives the same ones."""
    length = min(round(_EXCERPT_SECONDS * sample_rate), max(len(segment.wet) for segment in part))
    places = tile(part, length)
    places = evenly_spread(places[places[:, 2] == length], most)
    shape = Shape(len(places), round(_LEAD_SECONDS * sample_rate), length)
    batch = cut_batch(part, places, shape, Normalisation())
    return batch.dry, batch.wet


def _cross_spectrum(source: Samples, output: Samples, sample_rate: int) -> CrossSpectrum:
    size = round(_FRAME_SECONDS * sample_rate)
    window = hann(min(size, source.shape[1]), dtype=np.float64)
    one, other = (
        stft(each - each.mean(axis=1, keepdims=True), window, max(1, len(window) // 2), size)
        for each in (source, output)
    )
    logs = np.log(np.fft.rfftfreq(size, 1 / sample_rate).clip(1))
    centres = np.log(np.geomspace(_LOWEST_HZ, min(_HIGHEST_HZ, 0.4 * sample_rate), _BANDS))
    bands = (1 - np.abs(logs - centres[:, None]) / (centres[1] - centres[0])).clip(0)
    power, output_power = ((np.abs(each) ** 2).sum(axis=(0, 1)) + 1e-30 for each in (one, other))
    cross, hz = (one.conj() * other).sum(axis=(0, 1)), np.exp(bands @ (power * logs) / (bands @ power))
    return CrossSpectrum(bands @ power, bands @ output_power, bands @ cross, hz)
