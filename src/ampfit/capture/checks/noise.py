"""Noise and dropouts in the wet signal, which no model can predict."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.capture import Take
from ampfit.capture.spectra import (
    LOW_RATE,
    Spectra,
    Values,
    at_low_rate,
    decibels,
    mean_power,
    power,
    spectra_of,
)
from ampfit.dsp.stft import hann

_FRAME_SECONDS = 0.085
_MOST_FRAMES = 400
_FEWEST_FRAMES = 4
_BAND_BINS = 128
_TREBLE_HZ = 4400
_HIGHEST_HZ = 20_000  # above it, converters and resamplers shape the noise
_LOWEST_HZ = 20
_FEWEST_FLOORS = 6
_PAUSE = 1e-5  # of the dry signal's loud power
_SHORTEST_DROPOUT_SECONDS = 0.0006

_Frames = list[tuple[Take, int]]


def best_esr(takes: Sequence[Take], sample_rate: int) -> float:
    lows = [(at_low_rate(take.dry, sample_rate), at_low_rate(take.wet, sample_rate)) for take in takes]
    return noise_share(takes, sample_rate, hum_share(lows))


def noise_share(takes: Sequence[Take], sample_rate: int, hum: float) -> float:
    """The wet signal's noise over its whole power, which is the best ESR. It errs low."""
    size = fft.next_fast_len(round(_FRAME_SECONDS * sample_rate), real=True)
    frames = [(take, start) for take in takes for start in range(0, len(take.dry) - size + 1, size)]
    dry_power = np.array([mean_power(take.dry[start : start + size]) for take, start in frames])
    wet_power = np.array([mean_power(take.wet[start : start + size]) for take, start in frames])
    if len(frames) < 5 * _FEWEST_FRAMES or not wet_power.any():
        return 0.0
    paused = maximum_filter1d(dry_power, 3, origin=1) <= _PAUSE * np.quantile(dry_power, 0.95)
    pauses = np.flatnonzero(paused & (wet_power > 0))
    if len(pauses):  # without those in which something still rings
        pauses = pauses[wet_power[pauses] < 2 * np.quantile(wet_power[pauses], 0.1)]
    in_pauses = (
        _noise_in_pauses(*_spectra([frames[i] for i in pauses], size)) if len(pauses) >= _FEWEST_FRAMES else 0
    )
    hiss = _noise_under_playing(*_spectra(frames, size), sample_rate)
    return float(max(in_pauses / wet_power.mean(), hiss / wet_power.mean() + hum))


def hum_share(low_pairs: Sequence[tuple[Samples, Samples]]) -> float:
    """The power of steady mains harmonics that only the wet signal has. The signals are of unit power."""
    harmonics_hz = np.array(sorted({mains * multiple for mains in (50, 60) for multiple in range(1, 7)}))
    dry, wet, beside = (
        np.concatenate([_lines(pair[side], harmonics_hz + offset_hz) for pair in low_pairs])
        for side, offset_hz in ((0, 0), (1, 0), (1, 5))
    )
    if len(wet) < 2 * _FEWEST_FRAMES:
        return 0.0
    (dry_low, dry_high), (wet_low, wet_high) = (np.quantile(one, [0.1, 0.6], axis=0) for one in (dry, wet))
    is_line = (wet_high < 1.5 * wet_low) & (wet_low > 3 * np.median(beside, axis=0))
    return float(wet_low[is_line & (dry_high >= 2 * dry_low)].sum())


def _lines(low: Samples, hz: NDArray[np.int64]) -> Samples:
    """Frames of a second x the power within 1 Hz of each frequency."""
    powers = power(spectra_of(low, LOW_RATE, LOW_RATE // 2))
    return np.asarray(powers[:, hz[:, None] + np.arange(-1, 2)].sum(axis=2) * 2 / (0.375 * LOW_RATE**2))


def find_dropouts(take: Take, sample_rate: int) -> NDArray[np.intp]:
    """Where the wet signal stops dead for a moment in mid-note, as when a driver misses a buffer."""
    shortest, side = round(_SHORTEST_DROPOUT_SECONDS * sample_rate), sample_rate // 200
    edges = np.flatnonzero(np.diff(take.wet == 0, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    likely = (stops - starts >= shortest) & (stops - starts < sample_rate // 2)
    likely &= (starts > side) & (stops < len(take.wet) - side)
    if not 0 < likely.sum() < 3 + len(take.wet) / sample_rate:  # more often is a gate or a fuzz
        return starts[:0]
    loud, found = 0.01 * mean_power(take.wet), []
    for start, stop in zip(starts[likely], stops[likely], strict=True):
        sides = (take.wet[start - side : start], take.wet[stop : stop + side])
        dry_goes_on = mean_power(take.dry[start:stop]) > 0.05 * mean_power(
            take.dry[start - side : stop + side]
        )
        if min(map(mean_power, sides)) > loud and dry_goes_on:
            found.append(start)
    return np.array(found, np.intp)


def _spectra(frames: _Frames, size: int) -> tuple[Spectra, Spectra]:
    """Scaled so that a frame's bins add up to its mean power. The wet signal's DC is no noise."""
    frames = frames[:: 1 + len(frames) // _MOST_FRAMES]
    window = hann(size, "symmetric", np.float64) * np.sqrt(2 / (0.375 * size**2))
    dry = np.array([take.dry[start : start + size] for take, start in frames])
    wet = np.array([take.wet[start : start + size] for take, start in frames])
    return fft.rfft(dry * window), fft.rfft((wet - wet.mean(axis=1, keepdims=True)) * window)


def _unexplained(dry: Spectra, wet: Spectra) -> float:
    """The mean power of the wet frames that no filter makes from the dry ones."""
    explained = power((wet * dry.conj()).sum(axis=0)) / (power(dry).sum(axis=0) + 1e-60)
    return float((power(wet).sum() - explained.sum()) / (len(wet) - bool(dry.any())))


def _noise_in_pauses(dry: Spectra, wet: Spectra) -> float:
    """0 if the device is mostly amplifying the dry signal's own hiss, which a model does too."""
    noise = _unexplained(dry, wet)
    return noise if noise > 0.7 * power(wet).sum() / len(wet) else 0.0


def _noise_under_playing(dry: Spectra, wet: Spectra, sample_rate: int) -> float:
    """The treble bands whose quietest frames rest on one floor, whatever the dry level is."""
    dry_db, wet_db = (decibels(power(one).sum(axis=1)) for one in (dry, wet))
    bands = wet.shape[1] // _BAND_BINS
    lowest = int(np.ceil(bands * _TREBLE_HZ / (sample_rate / 2)))
    floors, middles, ultrasonic = [], [], 0.0
    for band in np.array_split(np.arange(wet.shape[1]), bands)[lowest:]:
        level_db = decibels(power(wet[:, band]).sum(axis=1))
        low_db, high_db = np.quantile(level_db, [0.05, 0.35])
        quiet = level_db <= high_db
        is_floor = high_db - low_db < 1.0 and np.ptp(np.quantile(dry_db[quiet], [0.1, 0.9])) > 3
        if is_floor and _is_gaussian(wet[quiet][:, band]):
            floor = _noise_in_pauses(dry[quiet][:, band], wet[quiet][:, band])
            if band[-1] / wet.shape[1] * sample_rate / 2 > _HIGHEST_HZ:
                ultrasonic += floor
            else:
                floors.append(floor)
                middles.append(band.mean())
    if whole := _extrapolated(np.array(middles), np.array(floors) / (wet.shape[1] / bands), wet, sample_rate):
        return max(whole, sum(floors)) + ultrasonic
    if np.ptp(np.quantile(wet_db, [0.05, 0.95])) < 6:
        # A dense chord through saturation makes a steady hash too. It falls with frequency; hiss is white.
        floors_db = decibels(np.array(floors))
        if len(floors) < 4 or np.ptp(np.quantile(floors_db, [0.1, 0.8])) > 1.5:
            return 0.0
    return sum(floors) + ultrasonic


def _extrapolated(bins: Values, densities: Values, wet: Spectra, sample_rate: int) -> float:
    """The whole band's noise, extrapolated from treble floors with a white to pink slope, or else 0."""
    bins, densities = bins[densities > 0], densities[densities > 0]
    if len(bins) < _FEWEST_FLOORS:
        return 0.0
    slope, level = np.polyfit(np.log(bins), np.log(densities), 1)
    if not -1.3 < slope < 0.2 or np.std(np.log(densities) - slope * np.log(bins)) > 0.06:
        return 0.0
    every = np.arange(round(_LOWEST_HZ * 2 * wet.shape[1] / sample_rate), int(bins[-1]) + _BAND_BINS // 2)
    every = every[every < wet.shape[1]]
    # A tenth of the frames of noise lie below 0.105 of its mean, and playing can only raise that.
    at_most = np.quantile(power(wet[:, every]), 0.1, axis=0) / 0.105
    return float(np.minimum(np.exp(level) * every**slope, at_most).sum())


def _is_gaussian(band: Spectra) -> bool:
    """Tells hiss from a saturated device's treble, which is as steady but peaky in time or frequency."""

    def spikiness(powers: Samples) -> float:
        return float(np.median(np.mean(powers**2, axis=1) / (np.mean(powers, axis=1) ** 2 + 1e-200)))

    # Noise gives 2, and over time 1.94 times that, for the Hann window.
    return spikiness(power(band)) < 2.2 and spikiness(power(fft.ifft(band))) < 2.2 * 1.94
