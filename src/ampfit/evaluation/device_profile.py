"""A device's levels, DC and saturation in the training and validation parts, to judge a model against."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.parts import Parts, Segment
from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, stft_batches

EXCERPT_SECONDS = 0.5

_EXCERPTS_OF_A_KIND = 3
_FADE_SECONDS = 0.005
_FRAME_SECONDS = 0.05
_PAUSE_DB = -40  # under the loudest frames
_LONG_PAUSES = 10 ** (2 / 20)
_RESTING_SHARE = 0.05
_LEVEL_PROBES = 100_000
_GROWTH_EXCERPTS = 48
_FILTER_SECONDS = 0.08
_FEWEST_PEAKS = 16
_STEADY = 0.01  # peaks that vary less, as a test tone's do, show no slope
_UNKNOWN_GROWTH = (0.0, 1.0)
_EXPANDING, _STEEPEST_GROWTH = 1.1, 3.0


@dataclass(frozen=True)
class DeviceProfile:
    """In the recording's own units.

    `dry_amplitude` is exceeded by one sample in a hundred, and `wet_rms` is the playing level: pauses
    lower neither. `wet_dc` is the output at rest, from which `wet_rms` and `wet_peak` are measured.
    Without pauses it is read from the quietest playing, where it wanders by `wet_dc_spread`.
    `growth` is the least and the most that the output's peaks rise, in dB for each dB of input, over the
    loudest 6 dB that were recorded: 1 for a linear device, and 0 for a saturated one.
    `excerpts` is the hardest dry playing, a row each, highest peak first, faded at both ends.
    """

    sample_rate: int
    dry_amplitude: float
    wet_rms: float
    wet_peak: float
    wet_dc: float
    wet_dc_spread: float
    growth: tuple[float, float]
    excerpts: Samples


def profile_device(parts: Parts) -> DeviceProfile:
    rate, segments = parts.sample_rate, [s for s in (*parts.train, *parts.validation) if len(s.dry)]
    dry_frames, wet_frames = _frames(segments, round(_FRAME_SECONDS * rate))
    levels = np.array([frame.std() for frame in dry_frames])
    playing = np.flatnonzero(levels >= np.quantile(levels, 0.999) * 10 ** (_PAUSE_DB / 20))
    resting = np.flatnonzero(levels <= np.quantile(levels, _RESTING_SHARE))
    # Medians, because the tail of a note swings a few quiet frames far off.
    offsets = np.array([offset(wet_frames[index]) for index in resting])
    dc = float(np.median(offsets))
    amplitude = _loud_amplitude([segment.dry for segment in parts.train])
    # Pauses count towards the level, unless they are so long that they lower it by over 2 dB.
    if (unpaused := _loud_amplitude([dry_frames[index] for index in playing])) > _LONG_PAUSES * amplitude:
        amplitude = unpaused
    dry, wet = _frames(segments, round(EXCERPT_SECONDS * rate))
    loudest = _highest([np.abs(frame).max() for frame in dry])[:_GROWTH_EXCERPTS]
    loud_dry, loud_wet = (np.stack([frames[index] for index in loudest]) for frames in (dry, wet))
    return DeviceProfile(
        sample_rate=rate,
        dry_amplitude=amplitude,
        wet_rms=float(np.sqrt(np.mean([np.mean((wet_frames[index] - dc) ** 2) for index in playing]))),
        wet_peak=max(max(float(s.wet.max()) - dc, dc - float(s.wet.min())) for s in segments),
        wet_dc=dc,
        wet_dc_spread=float(np.median(np.abs(offsets - dc))),
        growth=_growth(loud_dry, loud_wet - np.float32(dc), rate),
        excerpts=_faded(_hardest(dry, loudest), rate),
    )


def offset(frame: NDArray[np.floating]) -> float:
    """The DC offset: a mean under a Hann window, so that low notes do not leak into it."""
    return float(np.average(frame, weights=hann(len(frame), "centred", np.float64)))


def _loud_amplitude(signals: list[Samples]) -> float:
    step = max(1, sum(map(len, signals)) // _LEVEL_PROBES)
    return float(np.percentile(np.abs(np.concatenate([signal[::step] for signal in signals])), 99))


def _frames(segments: list[Segment], size: int) -> tuple[list[Samples], list[Samples]]:
    """Dry and wet views of equal length. A segment's last frame overlaps the one before."""
    size = min(size, max(len(segment.dry) for segment in segments))
    places = [
        (segment, min(start, len(segment.dry) - size))
        for segment in segments
        if len(segment.dry) >= size
        for start in range(0, len(segment.dry), size)
    ]
    return [s.dry[at : at + size] for s, at in places], [s.wet[at : at + size] for s, at in places]


def _highest(scores: list[float]) -> list[int]:
    return sorted(range(len(scores)), key=lambda index: -scores[index])


def _hardest(dry: list[Samples], loudest: list[int]) -> Samples:
    """The highest peaks, sharpest attacks and fullest chords: each overloads a model in its own way."""
    sharpest = _highest([np.abs(np.diff(frame)).max(initial=0) for frame in dry])
    fullest = _highest([frame.std() for frame in dry])
    chosen: list[int] = []
    for order in (loudest, sharpest, fullest):
        chosen += [index for index in order if index not in chosen][:_EXCERPTS_OF_A_KIND]
    return np.stack([dry[index] for index in chosen])


def _faded(excerpts: Samples, rate: int) -> Samples:
    """An abrupt start or end would be a click."""
    time = np.arange(excerpts.shape[1])
    fade = np.minimum(np.minimum(time, time[::-1]) / (_FADE_SECONDS * rate), 1).astype(np.float32)
    return np.pad(excerpts * fade, ((0, 0), (0, round(EXCERPT_SECONDS * rate) - len(time))))


def _growth(dry: Samples, wet: Samples, rate: int) -> tuple[float, float]:
    """Fits a line to the wet signal's peaks, frame by frame, against those of its linear estimate.

    Against the dry signal itself, a filter that dulls the attacks would pass for saturation.
    """
    size, frame = 2 * round(_FILTER_SECONDS * rate / 2), round(_FRAME_SECONDS * rate)
    count = (dry.shape[1] - size) // frame
    if count * len(dry) < _FEWEST_PEAKS:
        return _UNKNOWN_GROWTH
    inner = slice(size // 2, size // 2 + count * frame)  # the filter lacks its context at the edges
    linear, peaks = (
        np.abs(signal[:, inner]).reshape(-1, frame).max(axis=1).astype(np.float64)
        for signal in (_linear_estimate(dry, wet, size), wet)
    )
    loud = linear >= min(linear.max() / 2, np.sort(linear)[-_FEWEST_PEAKS])
    if not linear[loud].std() > _STEADY * linear.max():
        return _UNKNOWN_GROWTH
    drive, peaks = linear[loud] / linear.max(), peaks[loud]
    (slope, top), covariance = np.polyfit(drive - 1, peaks, 1, cov=True)
    if top <= 0:
        return _UNKNOWN_GROWTH
    uncertainty = np.sqrt(covariance[0, 0])
    if slope > _EXPANDING * top:  # a line understates how fast an expander goes on
        return 0.0, _STEEPEST_GROWTH
    # A clipper that only the loudest note reached hardly tilts the line.
    at_the_top = 1 + np.log2(max(peaks[drive.argmax()] / top, 0.5))
    least, most = np.clip(
        [min((slope - uncertainty) / top, at_the_top), (slope + uncertainty) / top], 0, _STEEPEST_GROWTH
    )
    return float(least), float(most)


def _linear_estimate(dry: Samples, wet: Samples, size: int) -> Samples:
    """Each row through the Wiener filter of `size` taps, centred on lag zero."""
    cross, power = np.zeros(size // 2 + 1, complex), np.zeros(size // 2 + 1)
    for pair in zip(dry, wet, strict=True):
        for x, y in zip(*(stft_batches(row, hann(size), size // 2, size) for row in pair), strict=True):
            cross += (y * x.conj()).sum(axis=0)
            power += (np.abs(x) ** 2).sum(axis=0)
    taps = np.fft.fftshift(np.fft.irfft(cross / (power + 1e-8 * power.max() + 1e-30))).astype(np.float32)
    length = dry.shape[1]
    filtered = np.fft.irfft(np.fft.rfft(dry) * np.fft.rfft(taps, length), length)
    return np.roll(filtered, -size // 2, axis=1).astype(np.float32)
