"""Finding modulation: chorus, flanger, phaser, vibrato or tremolo.

Distortion also changes a device's response from moment to moment, but as the playing does. An oscillator
brings the same response back at a period that the dry signal does not have. A short take may not hold two
periods, and two oscillators have no common one. Then the movement itself is measured: a delayed copy whose
delay glides, or a phase that keeps turning.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.spectra import LOW_RATE, Values, decibels, power, spectra_of, stretches, whitened
from ampfit.dsp.filters import butterworth
from ampfit.dsp.stft import hann, stft

_BLOCK, _HOP = 256, 64
_STEPS_PER_SECOND = LOW_RATE / _HOP
_REACH = 384  # 48 ms holds a chorus's second voice
_PERIODS = slice(8, 750)  # in steps: 16 Hz down to one turn in 6 s
_SWING = 32  # how far a vibrato may lead its onset
_MOST_TURNS = 12
_CLEAR = 4.5  # steady devices reach 3
_LEAST_RIPPLE = 0.002
_LOOPED = 0.01  # low enough for a few repeated chirps in 20 s
_BASS = butterworth("lowpass", 4, 1200, LOW_RATE)
_BASS_GAIN = 1.7  # back to unit power
_LINES = 4096

_SLOW_SAMPLES = 60 * LOW_RATE
_SLOW_STEP = 2048
_SLOWEST_FAST = 16  # in those steps: 4 s
_SLOW_DEPTH = 0.15  # of the steady response's energy; a player who sways before a microphone reaches 0.09
_SLOW_SHARE = 0.3  # of all that the phases move

_NEAREST_COPY = 12  # 1.5 ms: any nearer is part of the direct sound
_GLIDING = 0.5  # static devices reach 0.2
_TURNING = 0.13  # a miked guitar reaches 0.07
_PHASE_FRAMES, _PHASE_BINS = 8, 6  # pooled into 128 ms by 190 Hz
_PHASE_GAPS = (3, 6)  # in those 128 ms


@dataclass(frozen=True)
class Modulation:
    """`rate_hz` is None if the take shows no period."""

    rate_hz: float | None
    of_level: bool


def find_modulation(low_pairs: Sequence[tuple[Samples, Samples]]) -> Modulation | None:
    """Judged on a few of the longest stretches, most of which must agree."""
    chosen = stretches(low_pairs, 20, 3)
    found = [one for dry, wet in chosen if (one := _sweep(dry, wet) or _tremolo(dry, wet))]
    if found and 2 * len(found) >= len(chosen):
        return found[0]
    return find_slow_modulation(low_pairs)


def find_slow_modulation(low_pairs: Sequence[tuple[Samples, Samples]]) -> Modulation | None:
    """Of the tone or the pitch, where only a long take shows the period, or none does."""
    if sweep := _slow_sweep(*max(low_pairs, key=lambda pair: len(pair[0]))):
        return sweep
    movements = [_movement(dry, wet) for dry, wet in stretches(low_pairs, 10, 5)]
    return Modulation(None, of_level=False) if movements and np.median(movements) > 1 else None


def _movement(dry: Samples, wet: Samples) -> float:
    """Over 1 for modulation. A chorus glides, a phaser turns, and a flanger does some of each."""
    white = whitened(dry), whitened(wet)
    return float(np.hypot(_gliding_copy(*white) / _GLIDING, _turning_phase(*white, dry) / _TURNING))


def _gliding_copy(dry: Samples, wet: Samples) -> float:
    """The strength of the best smooth path through the blocks' correlations, in deviations of chance.

    A held note draws such paths on both sides of lag zero, so the best one before it is subtracted.
    """
    rows = _block_correlations(dry, wet)
    steady = uniform_filter1d(rows, round(_STEPS_PER_SECOND), axis=0)
    # A fixed echo behind distortion swells and fades, so lags that always correlate count for less.
    rows = np.clip(rows - steady, -5, 5) / np.sqrt(1 + maximum_filter1d(rows.mean(axis=0) ** 2, 5))
    sides = np.stack([rows[:, _REACH + _NEAREST_COPY :], rows[:, _REACH - _NEAREST_COPY :: -1]], axis=1)
    totals = np.zeros((2, *sides.shape[1:]), np.float32)  # polarities x sides x lags
    for row in sides:
        totals = maximum_filter1d(totals, 3) + np.stack([row, -row])
    after, before = totals.max(axis=(0, 2))
    return max(float(after - before) / len(rows), 0)


def _turning_phase(dry: Samples, wet: Samples, unwhitened_dry: Samples) -> float:
    """The squared sine of the angle by which the bands' phases turn in under a second.

    Each turn is multiplied by the next one, so noise cancels. The median ignores a knob that moved once.
    """
    count = (len(dry) - _BLOCK) // (2 * _HOP * _PHASE_FRAMES)

    def pooled(values: np.ndarray) -> np.ndarray:
        cells = values[: count * _PHASE_FRAMES, 4:112].reshape(count, _PHASE_FRAMES, -1, _PHASE_BINS)
        return np.asarray(cells.sum(axis=(1, 3)))

    dry_spectra, wet_spectra, played = (spectra_of(x, _BLOCK, 2 * _HOP) for x in (dry, wet, unwhitened_dry))
    cross = wet_spectra * dry_spectra.conj()
    cross *= np.exp(-1j * np.angle(uniform_filter1d(cross.sum(axis=0), 3)))  # so that a band's bins add up
    coherence = pooled(cross) / np.sqrt(pooled(power(dry_spectra)) * pooled(power(wet_spectra)) + 1e-9)
    level = pooled(power(played)).sum(axis=1)
    coherence = coherence[level > 1e-3 * level.mean()]
    medians = [0.0]
    for gap in _PHASE_GAPS:
        if len(turns := coherence[gap:] * coherence[:-gap].conj()) > _PHASE_GAPS[-1]:
            turned, whole = ((one[1:] * one[:-1]).mean(axis=1) for one in (turns.imag, np.abs(turns)))
            medians.append(float(np.median(turned / (whole + 0.01))))
    return max(medians)


def _slow_sweep(dry: Samples, wet: Samples) -> Modulation | None:
    """A turn of 4 to 45 s. Each band's phase swings about its mean and comes back, and the notes do not."""
    dry, wet = dry[:_SLOW_SAMPLES], wet[:_SLOW_SAMPLES]
    steps = (min(len(dry), len(wet)) - _BLOCK) // _SLOW_STEP
    count = min(steps - _SLOWEST_FAST, steps * 3 // 4)
    if count <= _SLOWEST_FAST:
        return None

    def pooled(values: np.ndarray) -> np.ndarray:
        frames = _SLOW_STEP // (2 * _HOP)
        return np.asarray(values[: steps * frames, 4:112].reshape(steps, frames, -1, 4).sum(axis=(1, 3)))

    dry_spectra, wet_spectra = (spectra_of(whitened(one), _BLOCK, 2 * _HOP) for one in (dry, wet))
    scale = np.sqrt(pooled(power(dry_spectra)) * pooled(power(wet_spectra)) + 1e-9)
    coherence = pooled(wet_spectra[: len(dry_spectra)] * dry_spectra[: len(wet_spectra)].conj()) / scale
    mean = coherence.mean(axis=0)
    likeness = _likeness((coherence * np.exp(-1j * np.angle(mean))).imag, count)
    swing = np.minimum(likeness, -2 * np.minimum.accumulate(likeness))
    swing[:_SLOWEST_FAST] = 0
    if swing.max() <= max(_SLOW_DEPTH * power(mean).sum(), _SLOW_SHARE * likeness[0]):
        return None
    first = int(np.argmax(swing >= 0.6 * swing.max()))
    period = first + int(likeness[first : first * 4 // 3].argmax())
    notes = decibels(power(spectra_of(dry, _SLOW_STEP, _SLOW_STEP))[:steps, 20:400] + 0.1)
    looped = _likeness(notes - notes.mean(axis=0), count)
    if looped[period - 1 : period + 2].max() > 0.6 * looped[0]:
        return None
    return Modulation(LOW_RATE / _SLOW_STEP / period, of_level=False)


def _sweep(dry: Samples, wet: Samples) -> Modulation | None:
    """A shallow sweep shows in the treble. A deep one smears the treble within a block, but not the bass."""
    beats = _beats(dry)
    white = whitened(dry), whitened(wet)
    bass = [(_BASS_GAIN * signal.sosfilt(_BASS, one)).astype(np.float32) for one in white]
    clearness, period = max(_clearest_period(one, other, beats) for one, other in (white, bass))
    return Modulation(_STEPS_PER_SECOND / period, of_level=False) if clearness > _CLEAR else None


def _clearest_period(dry: Samples, wet: Samples, beats: NDArray[np.bool_]) -> tuple[float, float]:
    """How many deviations of chance the response's recurrence reaches, and at what period in steps."""
    changes = _changes_of_response(dry, wet)
    after, before = _recurrence(changes[:, _REACH - _SWING :]), _recurrence(changes[:, : _REACH - _SWING])
    rhythm = maximum_filter1d(_recurrence(_changes_of_response(dry, dry)[:, _REACH + 16 :]), 5)
    # A sweep shows after the onset. Notes that come back show before it too, and in the dry signal itself.
    excess = after - np.maximum(np.maximum(before, rhythm), 0)
    repeats = beats | (rhythm > _LOOPED)
    excess[repeats] = np.minimum(excess[repeats], 0)
    ripple = max(_LEAST_RIPPLE, 1.5 * float(np.median(np.abs((after - before)[_PERIODS]))))
    # An oscillator comes back at every multiple of its period, and chance does not.
    periods = np.geomspace(_PERIODS.start, len(excess) - 1, 4000)
    multiples = np.outer(periods, np.arange(1, _MOST_TURNS + 1))
    total = np.interp(multiples, np.arange(len(excess)), excess, right=0).sum(axis=1)
    clearness = total / np.sqrt((multiples < len(excess)).sum(axis=1)) / ripple
    first = int(np.argmax(clearness >= 0.85 * clearness.max()))
    return float(clearness.max()), float(periods[first + clearness[first : first + 40].argmax()])


def _beats(dry: Samples) -> NDArray[np.bool_]:
    """The periods at which the dry level comes back."""
    level = np.log(sliding_window_view(dry**2, _BLOCK)[::_HOP].mean(axis=1, keepdims=True) + 1e-3)
    return np.asarray(maximum_filter1d(_recurrence((level - level.mean()) / (level.std() + 1e-6)), 9) > 0.3)


def _block_correlations(dry: Samples, wet: Samples) -> Samples:
    """Steps x lags, with lag zero in the middle. Each row has about unit power."""
    size = _BLOCK + 2 * _REACH
    blocks = stft(dry, hann(_BLOCK, "symmetric"), _HOP, size)
    around = sliding_window_view(np.pad(wet, _REACH), size)[::_HOP]
    rows = fft.irfft(fft.rfft(around) * blocks.conj())[:, : 2 * _REACH + 1]
    return np.asarray(rows / np.sqrt(np.mean(rows**2, axis=1, keepdims=True) + 1))


def _changes_of_response(dry: Samples, wet: Samples) -> Samples:
    """Each block's correlation, less the part that all blocks share."""
    rows = _block_correlations(dry, wet)
    shared = rows.mean(axis=0)
    return np.asarray(rows - np.outer(rows @ shared / (shared @ shared + 1e-12), shared))


def _recurrence(changes: Samples) -> Values:
    """For each period, how much more alike rows that far apart are than rows at the periods around it."""
    steps, lags = changes.shape
    likeness = _likeness(changes, min(_PERIODS.stop, steps * 6 // 10)) / lags
    return np.asarray(likeness - median_filter(likeness, 61, mode="nearest"))


def _likeness(rows: NDArray[np.floating], count: int) -> Values:
    """The mean product of rows that are 0 to `count` - 1 apart."""
    size = fft.next_fast_len(len(rows) + count, real=True)
    products = fft.irfft(power(fft.rfft(rows, size, axis=0)).sum(axis=1), size)[:count]
    return np.asarray(products / (len(rows) - np.arange(count)))


def _tremolo(dry: Samples, wet: Samples) -> Modulation | None:
    dry_power, wet_power = (power(spectra_of(one, _BLOCK, 2 * _HOP))[:, 2:112] + 1e-6 for one in (dry, wet))
    dry_db, wet_db = decibels(dry_power.sum(axis=1)), decibels(wet_power.sum(axis=1))
    playing = np.clip((dry_db - np.quantile(dry_db, 0.95) + 40) / 10, 0, 1)
    bands = decibels(np.add.reduceat(dry_power, [0, 4, 10, 20, 40, 74], axis=1))
    past = [np.roll(dry_db, steps) for steps in (-1, 1, 3, 8)]
    causes = np.column_stack([np.ones(len(dry_db)), dry_db, dry_db**2, bands, *past]) * playing[:, None]
    wanted = np.maximum(wet_db, np.quantile(wet_db, 0.95) - 60) * playing
    unexplained = wanted - causes @ np.linalg.lstsq(causes, wanted, rcond=None)[0]
    hz = fft.rfftfreq(_LINES, 2 / _STEPS_PER_SECOND)
    periods = hz * len(dry) / LOW_RATE
    shares = _line_shares(unexplained, playing) * (periods > 2) * (hz > 0.2) * (hz < 20)
    line = int(shares.argmax())
    depth_db = np.sqrt(2 * shares[line] * (unexplained @ unexplained) / (playing @ playing))
    beat = _line_shares((dry_db - np.average(dry_db, weights=playing)) * playing, playing)[line]
    # Chance and a compressor's release can look like a few slow periods, so those must be clearer.
    is_fast = periods[line] > 4 and hz[line] > 0.5
    least_share, least_depth_db = (0.35 + 6 * beat, 0.5) if is_fast else (0.5 + beat, 1.5)
    clear = shares[line] > min(least_share, 0.9) and depth_db > least_depth_db
    return Modulation(float(hz[line]), of_level=True) if clear else None


def _line_shares(series: Values, weights: Values) -> Values:
    """The share of the series's energy that one sine explains, at each frequency."""
    lines = 2 * np.abs(fft.rfft(series * weights, _LINES)) ** 2
    return np.asarray(lines / ((weights @ weights) * (series @ series) + 1e-12))
