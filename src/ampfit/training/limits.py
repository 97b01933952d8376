"""What a capture shows of the device outside the recorded levels: its output at rest, and its ceiling."""

from dataclasses import dataclass

import numpy as np

from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, stft
from ampfit.training.batches import Normalisation, Shape, cut_batch, spread_places

_FRAME_SECONDS, _MOST_FRAMES = 0.05, 1200
_PLAYING_RANGE = 10 ** (-40 / 20)  # of the highest peak
_LOUD_PERCENTILES = (50, 98)
_LEAST_SPREAD_DB = 3.0
_SATURATING_SLOPE = 0.6
_LINEAR_ESR = 0.01
_LEAST_OFFSET = 0.005  # of the wet RMS; a smaller mean is chance
_SPECTRUM_SECONDS, _SPECTRA = 0.17, 128


@dataclass(frozen=True)
class DeviceLimits:
    """`idle` is the wet signal at rest, and `wet_peak` its furthest from there.

    A device that saturates has `growth`: the decibels that its peaks may gain for each one over `dry_peak`.
    A linear one has `linear_error`: the RMS that a filter leaves. Any other has neither, and is not probed.
    """

    dry_rms: float
    dry_peak: float
    wet_peak: float
    idle: float
    growth: float | None
    linear_error: float | None


def measure_limits(part: Part, sample_rate: int, dry_rms: float, wet_mean: float) -> DeviceLimits:
    dry, wet = _frames(part, round(_FRAME_SECONDS * sample_rate), _MOST_FRAMES)
    quiet = np.argsort(np.ptp(dry, axis=1))[: max(1, len(dry) // 20)]
    # The mean is a converter's offset, which is there at rest too, or lopsided clipping, which is not.
    resting = float(np.median(wet[quiet].mean(axis=1)))
    is_offset = abs(resting - wet_mean) < abs(resting) and abs(wet_mean) > _LEAST_OFFSET * wet.std()
    idle = wet_mean if is_offset else 0.0

    slope = _level_slope(np.ptp(dry, axis=1), np.ptp(wet, axis=1))
    esr = _filter_esr(*_frames(part, round(_SPECTRUM_SECONDS * sample_rate), _SPECTRA))
    is_linear = esr < _LINEAR_ESR and slope > _SATURATING_SLOPE
    return DeviceLimits(
        dry_rms=dry_rms,
        dry_peak=max(_peak(segment.dry, 0.0) for segment in part),
        wet_peak=max(_peak(segment.wet, idle) for segment in part),
        idle=idle,
        # The slope keeps falling as a device is driven harder.
        growth=slope**2 if slope <= _SATURATING_SLOPE and esr >= _LINEAR_ESR else None,
        linear_error=float(esr**0.5 * wet.std()) if is_linear else None,
    )


def _frames(part: Part, length: int, most: int) -> tuple[Samples, Samples]:
    count = min(most, max(16, sum(len(segment.wet) for segment in part) // length))
    places = spread_places(part, count, length, np.random.default_rng(0))
    frames = cut_batch(part, places, Shape(count, 0, length), Normalisation())
    return frames.dry, frames.wet


def _peak(samples: Samples, centre: float) -> float:
    return max(float(samples.max(initial=centre)) - centre, centre - float(samples.min(initial=centre)))


def _level_slope(dry_peaks: Samples, wet_peaks: Samples) -> float:
    """Decibels out for each one in, over the louder half of the playing; 1 if that is too even to tell.

    It compares the two spreads. A regression would be flattened by a filter that favours some notes.
    """
    playing = dry_peaks >= _PLAYING_RANGE * dry_peaks.max()
    dry_db, wet_db = (
        float(np.ptp(20 * np.log10(np.percentile(peaks[playing], _LOUD_PERCENTILES) + 1e-12)))
        for peaks in (dry_peaks, wet_peaks)
    )
    return wet_db / dry_db if dry_db >= _LEAST_SPREAD_DB else 1.0


def _filter_esr(dry: Samples, wet: Samples) -> float:
    """The share of the wet signal that is not coherent with the dry."""
    window = hann(dry.shape[1], dtype=np.float64)
    source, output = (stft(x - x.mean(), window, len(window))[:, 0] for x in (dry, wet))
    cross, source_power = (source.conj() * output).sum(axis=0), (np.abs(source) ** 2).sum(axis=0)
    coherent = (np.abs(cross) ** 2 / (source_power + 1e-30)).sum()
    return max(0.0, 1 - float(coherent / ((np.abs(output) ** 2).sum() + 1e-30)))
