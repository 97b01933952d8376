"""Following the wet signal's lag through a take: first roughly and far, then to a fraction of a sample.
A pair whose waveforms cannot be followed block by block still gets one lag."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.spectra import (
    LOW_RATE,
    Values,
    batches_of_spectra,
    correlate,
    damped,
    excerpt,
    peak_position,
    power,
    spectra_of,
    whitened,
)

MAX_LAG_SECONDS = 12
BLOCK = LOW_RATE // 4
TEMPLATE_REACH = 96
_ROUGH_BLOCK = 8 * BLOCK
_ROUGH_STEP = 16  # lags are pooled by 2 ms, and may creep one step a block: 1,000 ppm
_LONGEST_ECHO = 2 * LOW_RATE
_REACH = 256
_OVERSAMPLING = 4
_FINE = 16  # the oversampling between two templates
_SURE = 4.0  # deviations of chance

# For pairs that get only one lag: sine sweeps, and playing that only its attacks tie together.
_FRAME, _HOP = 256, 64
_LONGEST = 90 * LOW_RATE  # more adds nothing to one lag
_ALIKE = 0.11  # share of the attacks that coincide; other playing seldom reaches it
_STANDS_OUT = 1.4  # over the best other lag; another performance of the riff reaches 1.3
_OCTAVE_EDGES = [2, 4, 8, 16, 32, 64, 112]


@dataclass(frozen=True)
class LagTrack:
    """For each block, at the low rate: its middle, the lag at which it best fits `template`, and how well.

    The template is the take's own whitened response, so a device's phase does not move the lags.
    `contrast` is how many times better the lags fit than the best hundredth of all others.
    """

    times: Values
    lags: Values
    scores: Values
    template: Samples
    contrast: float

    @property
    def sure(self) -> NDArray[np.bool_]:
        return self.scores > max(_SURE, 0.3 * float(np.quantile(self.scores, 0.75)))


def follow(dry: Samples, wet: Samples) -> LagTrack:
    """`dry` and `wet` are whitened."""
    starts = np.arange(0, len(dry) - BLOCK // 2, BLOCK)
    rough_lags, contrast = _rough_lags(damped(dry), damped(wet))
    centres = rough_lags[starts // _ROUGH_BLOCK]
    places = zip(starts.tolist(), centres.tolist(), strict=True)
    rows = np.array([correlate(dry, wet, start, BLOCK, centre, _REACH) for start, centre in places])
    spectra = fft.rfft(np.fft.ifftshift(rows[:, :-1], axes=1))
    shifts, weights = _first_guess(rows, centres)
    for _ in range(3):
        turns = np.exp(2j * np.pi * np.outer(shifts, fft.rfftfreq(2 * _REACH)).astype(np.float32))
        template = _around_peak(fft.irfft(weights.astype(np.float32) @ (spectra * turns)))
        shifts, scores = _match(spectra, template)
        weights = np.maximum(scores - 0.8 * min(_SURE, scores.max()), 0)
    centred = np.roll(template, TEMPLATE_REACH)[: 2 * TEMPLATE_REACH + 1]
    return LagTrack(starts.astype(np.float64) + BLOCK // 2, centres + shifts, scores, centred, contrast)


def best_path(scores: Iterable[NDArray[np.floating]], jump_cost: float, creep: bool = False) -> list[int]:
    """The state in each row that gives the most score in all, less `jump_cost` for each change (Viterbi)."""
    total, origins = np.zeros(0), []
    for row in scores:
        total = total if len(total) else np.zeros(len(row))
        leader = int(total.argmax())
        options = [total, np.full(len(row), total[leader] - jump_cost)]
        if creep:
            options += [np.roll(total, 1) - 0.1 * jump_cost, np.roll(total, -1) - 0.1 * jump_cost]
        origins.append((leader, np.argmax(options, axis=0).astype(np.int8)))
        total = np.max(options, axis=0) + row
    path = [int(total.argmax())]
    for leader, choices in origins[:0:-1]:
        state = path[-1]
        path.append((state, leader, state - 1, state + 1)[choices[state]] % len(total))
    return path[::-1]


def _rough_lags(dry: Samples, wet: Samples) -> tuple[NDArray[np.int64], float]:
    steps = min(MAX_LAG_SECONDS * LOW_RATE, max(len(dry), len(wet))) // _ROUGH_STEP
    rows = []
    for start in range(0, len(dry), _ROUGH_BLOCK):
        row = np.abs(correlate(dry, wet, start, _ROUGH_BLOCK, 0, steps * _ROUGH_STEP))[:-1]
        rows.append(np.maximum.reduce([row[offset::_ROUGH_STEP] for offset in range(_ROUGH_STEP)]))
    jump_cost = max(7.0, 0.25 * float(np.median([row.max() for row in rows])))
    # Scores at chance level count as zero, or lags with more overlap would win. Ties go to the smaller lag.
    nearness = 1 - 0.02 * np.abs(np.arange(-steps, steps)) / steps
    path = best_path((np.maximum(row - 3, 0) * nearness for row in rows), jump_cost, creep=True)
    lags = (np.array(path) - steps) * _ROUGH_STEP + _ROUGH_STEP // 2
    sounding = [(row, at) for row, at in zip(rows, path, strict=True) if row[at] > 0.5]
    contrasts = [
        row[max(0, at - 1) : at + 2].max() / np.quantile(row[row > 0.5], 0.99) for row, at in sounding
    ]
    return lags - _echo_delay(dry, rows, path), float(np.median(contrasts or [0]))


def _echo_delay(dry: Samples, rows: list[Samples], path: list[int]) -> int:
    """How far the path lies behind the direct sound, if it has followed a loud echo."""
    reach = _LONGEST_ECHO // _ROUGH_STEP
    before = np.mean(
        [excerpt(row, at - reach, reach + 1) for row, at in zip(rows, path, strict=True)], axis=0
    )
    arrivals = np.flatnonzero(before > max(5, 0.5 * before[-1], 3 * np.median(before)))
    delay = int(reach - arrivals[0]) * _ROUGH_STEP if len(arrivals) else 0
    if delay < _REACH:
        return 0
    # A looped dry signal also matches at an earlier lag, and is no echo.
    loop = np.abs(correlate(dry, dry, 0, len(dry), delay, 2 * _ROUGH_STEP)).max() / np.sqrt(dry @ dry)
    return delay if loop < 0.2 else 0


def _first_guess(rows: Samples, centres: NDArray[np.int64]) -> tuple[Values, Values]:
    """Shifts and weights that pool the strongest second, in which neither drift nor a jump is likely."""
    near = rows[:, _REACH - 2 * _ROUGH_STEP : _REACH + 2 * _ROUGH_STEP]
    strength = np.abs(near).max(axis=1)
    first = int(np.convolve(strength, np.ones(4), "valid").argmax())
    chosen = first + int(strength[first : first + 4].argmax())
    weights = np.zeros(len(rows))
    weights[first : first + 4] = np.abs(centres[first : first + 4] - centres[chosen]) <= _ROUGH_STEP
    return (centres[chosen] - centres).astype(np.float64) * weights, weights


def _around_peak(response: Samples) -> Samples:
    """Moved so that the peak is at index zero, faded out on both sides, and of unit energy."""
    distance = np.abs(fft.fftfreq(len(response), 1 / len(response)))
    fade = np.clip(2 - 2 * distance / TEMPLATE_REACH, 0, 1)
    kept = np.roll(response, -int(np.abs(response).argmax())) * fade
    return np.asarray(kept / (np.linalg.norm(kept) + 1e-30), np.float32)


def _match(spectra: NDArray[np.complex64], template: Samples) -> tuple[Values, Values]:
    size = len(template) * _OVERSAMPLING
    matched = fft.rfft(template).conj() * _OVERSAMPLING
    shifts, scores = [], []
    for spectrum in spectra:
        fit = fft.irfft(spectrum * matched, size)
        shifts.append(((peak_position(fit) + size / 2) % size - size / 2) / _OVERSAMPLING)
        scores.append(float(fit.max()))
    return np.array(shifts), np.array(scores)


def lag_of_sweeps(dry_low: Samples, wet_low: Samples) -> int | None:
    """By one deconvolution of the whole. A sweep's harmonics arrive first, so the strongest peak counts."""
    dry, wet = dry_low[:_LONGEST], wet_low[: _LONGEST + MAX_LAG_SECONDS * LOW_RATE]
    size = fft.next_fast_len(len(dry) + len(wet), real=True)
    dry_spectrum = fft.rfft(dry, size)
    # Smoothed, or the gaps in the spectrum of a repeated sweep would be filled with noise.
    level = uniform_filter1d(power(dry_spectrum).astype(np.float64), 20 * size // LOW_RATE)
    response = fft.irfft(fft.rfft(wet, size) * dry_spectrum.conj() / (level + 1e-3 * level.mean()), size)
    reach = MAX_LAG_SECONDS * LOW_RATE
    lags = np.arange(-min(reach, len(dry) - 1), min(reach, len(wet)))
    lag = int(lags[np.abs(response[lags]).argmax()])
    return lag if _glides_along(dry, excerpt(wet, lag, len(dry))) else None


def _glides_along(dry: Samples, wet: Samples) -> bool:
    """Whether the wet signal's strongest partial is mostly the dry sine."""
    dry_power, wet_power = (power(spectra_of(one, _FRAME, _FRAME)) for one in (dry, wet))
    level = dry_power.sum(axis=1)
    same = np.abs(dry_power.argmax(axis=1) - wet_power.argmax(axis=1)) <= 1
    return bool(same[level > 1e-3 * level.mean()].mean() > 0.5)


def lag_of_attacks(dry_low: Samples, wet_low: Samples) -> int | None:
    """To within some milliseconds, from when each octave grows louder, which a vibrato leaves alone."""
    dry, wet = _attacks(dry_low[:_LONGEST]), _attacks(wet_low[: _LONGEST + MAX_LAG_SECONDS * LOW_RATE])
    fit = signal.fftconvolve(wet, dry[::-1], axes=0).sum(axis=1)
    lags = (np.arange(len(fit)) - len(dry) + 1) * _HOP
    best = int(np.where(np.abs(lags) <= MAX_LAG_SECONDS * LOW_RATE, fit, -np.inf).argmax())
    return int(lags[best]) if fit[best] > _ALIKE * min(np.sum(dry**2), np.sum(wet**2)) else None


@dataclass(frozen=True)
class WholeMatch:
    """The lag at which the signals match best as a whole, and the two signs that it is the true one."""

    lag: int
    stands_out: bool
    fits_the_attacks: bool


def match_as_a_whole(dry_low: Samples, wet_low: Samples) -> WholeMatch:
    """For a match too faint for single blocks, or which a held note outweighs in some of them."""
    dry, wet = dry_low[:_LONGEST], wet_low[: _LONGEST + MAX_LAG_SECONDS * LOW_RATE]
    reach = min(MAX_LAG_SECONDS * LOW_RATE, max(len(dry), len(wet)))
    fit = np.abs(correlate(damped(whitened(dry)), damped(whitened(wet)), 0, len(dry), 0, reach))
    best = int(fit.argmax())
    rival = fit[np.abs(np.arange(len(fit)) - best) > LOW_RATE // 20].max()
    attacks = lag_of_attacks(dry, wet)
    fits = attacks is not None and abs(attacks - (best - reach)) <= 1.5 * _HOP
    return WholeMatch(best - reach, bool(fit[best] > _STANDS_OUT * rival), fits)


def compare_templates(template: Samples, reference: Samples) -> tuple[float, float]:
    """By how much `template` lags `reference`, and their correlation there."""
    size = 2 * len(template)
    spectrum = fft.rfft(template, size) * fft.rfft(reference, size).conj()
    fit = fft.fftshift(fft.irfft(spectrum, size * _FINE)) * _FINE
    return (peak_position(np.abs(fit)) - len(fit) // 2) / _FINE, float(fit[np.abs(fit).argmax()])


def _attacks(low: Samples) -> Samples:
    batches = batches_of_spectra(low, _FRAME, _HOP)
    bands = np.concatenate([np.add.reduceat(power(one), _OCTAVE_EDGES, axis=1)[:, :-1] for one in batches])
    levels = np.log(bands + 1e-3 * maximum_filter1d(bands, 250, axis=0) + 1e-6)
    changes = np.diff(levels, axis=0)
    return np.asarray(np.tanh(changes / (2 * changes.std(axis=0) + 1e-9)))
