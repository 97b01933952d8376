"""A signal as harmonic part + transient part + residual: by the adaptive model of Ruiz Esquiroz (2010), or,
for chords, drums and noise, by median filters on a spectrogram."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ampfit.analysis.harmonics import (
    Envelope,
    Frame,
    Modulation,
    checked_fit,
    fit_harmonics,
    frame_window,
    is_noisy,
    mean_time_and_duration,
    modulation_class,
    refine_phase,
    table_envelope,
    transientness,
)
from ampfit.audio.signal import Samples
from ampfit.dsp.pitch import STEP_SECONDS, track_pitch
from ampfit.dsp.stft import overlap_add, stft
from ampfit.errors import AudioError, ConfigError

EnvelopeRule = Envelope | Literal["adaptive", "table"]
TransientDetector = Literal["moments", "sparsity"]

HARMONICS = 40
FRAME_PERIODS = 12
_SHORTEST_FRAME_SECONDS = 0.04
_BORROWED_STEPS = 2

_MEDIAN_WINDOW_SECONDS = 0.08
_MEDIAN_FRAMES = 11  # 0.22 s
_MEDIAN_BINS = 41  # 500 Hz
_MEDIAN_MARGIN = 2.0
_CHUNK_HOPS = 500


@dataclass(frozen=True)
class FrameChoice:
    """What was found in one frame. Without a pitch, `envelope` is None and median filters split the frame."""

    seconds: float
    hz: float
    modulation: Modulation
    transientness: float
    envelope: Envelope | None


@dataclass(frozen=True)
class Decomposition:
    harmonic: Samples
    transient: Samples
    residual: Samples
    frames: tuple[FrameChoice, ...]

    @property
    def unpitched_share(self) -> float:
        """The share of the time that has no single pitch."""
        lengths = np.diff([frame.seconds for frame in self.frames], prepend=0) + 1e-9
        return float(np.average([frame.envelope is None for frame in self.frames], weights=lengths))


def decompose(
    samples: Samples,
    sample_rate: int,
    model: EnvelopeRule = "adaptive",
    harmonics: int = HARMONICS,
    detector: TransientDetector = "moments",
) -> Decomposition:
    """Three signals that sum to the mono `samples`.

    `model` is one envelope for all frames, the thesis's table, or the table with a check on its choice.
    """
    samples = np.ascontiguousarray(samples, np.float32)
    if samples.ndim != 1 or not len(samples) or not np.isfinite(samples).all():
        raise AudioError("The signal must be one channel of finite samples. Pass one channel at a time.")
    if harmonics < 1:
        raise ConfigError(f"harmonics is {harmonics}. Choose 1 or more.")
    harmonic, transient, unpitched, total = np.zeros((4, len(samples)))
    frames = []
    for centre, half, hz in _plan_frames(samples, sample_rate):
        span = slice(max(0, centre - half), min(len(samples), centre + half))
        inside = slice(span.start - centre + half, span.stop - centre + half)
        frame = np.zeros(2 * half)
        frame[inside] = samples[span]
        window = frame_window(2 * half)[inside]
        total[span] += window
        suddenness = transientness(frame)
        modulation = _modulation(frame, suddenness, detector)
        chosen = None
        if np.isnan(hz):
            unpitched[span] += window
        else:
            chosen, fitted = _fit(frame, sample_rate / hz, harmonics, modulation, model)
            (transient if modulation == "transient" else harmonic)[span] += window * fitted[inside]
        frames.append(FrameChoice(centre / sample_rate, hz, modulation, suddenness, chosen))
    if unpitched.any():
        lasting, sudden = split_by_medians(samples.astype(np.float64), sample_rate)
        harmonic += unpitched * lasting
        transient += unpitched * sudden
    parts = (harmonic / total).astype(np.float32), (transient / total).astype(np.float32)
    return Decomposition(*parts, samples - parts[0] - parts[1], tuple(frames))


def _fit(
    frame: Frame, period_samples: float, harmonics: int, modulation: Modulation, model: EnvelopeRule
) -> tuple[Envelope, Frame]:
    harmonics = max(1, min(harmonics, int(period_samples / 2 - 0.5)))
    phase = refine_phase(frame, period_samples, harmonics)
    if isinstance(model, Envelope):
        return model, fit_harmonics(frame, phase, harmonics, [model])[model]
    proposed = table_envelope(modulation, is_noisy(frame, period_samples, harmonics))
    if model == "table":
        return proposed, fit_harmonics(frame, phase, harmonics, [proposed])[proposed]
    return checked_fit(frame, phase, harmonics, proposed)


def _modulation(frame: Frame, transientness: float, detector: TransientDetector) -> Modulation:
    by_moments = modulation_class(*mean_time_and_duration(frame))
    if detector == "moments":
        return by_moments
    return "transient" if transientness > 0.5 else "little" if by_moments == "little" else "much"


def _plan_frames(samples: Samples, sample_rate: int) -> Iterator[tuple[int, int, float]]:
    """Each frame's centre, half its length, and its pitch. Frames overlap by half or more."""
    track = track_pitch(samples, sample_rate)
    for _ in range(_BORROWED_STEPS):  # an attack has no period yet, so it borrows that of its note
        track = np.where(np.isnan(track), np.append(track[1:], np.nan), track)

    def at(centre: int) -> tuple[int, float]:
        hz = float(track[min(round(centre / sample_rate / STEP_SECONDS), len(track) - 1)])
        return round(np.fmax(FRAME_PERIODS / hz, _SHORTEST_FRAME_SECONDS) * sample_rate / 2), hz

    centre = 0
    while True:
        half, hz = at(centre)
        yield centre, half, hz
        if centre == len(samples) - 1:
            return
        # The edges of a long frame fit poorly, so the step shrinks until a shorter neighbour covers them.
        step = half
        while step > at(centre + step)[0] + half // 2:
            step = step * 3 // 4
        centre = min(centre + step, len(samples) - 1)


def split_by_medians(samples: Frame, sample_rate: int) -> tuple[Frame, Frame]:
    """The harmonic and the transient part: what is twice as strong along time as along frequency, and the
    reverse. Noise is neither."""
    hop = fft.next_fast_len(round(_MEDIAN_WINDOW_SECONDS * sample_rate / 4), real=True)
    window = frame_window(4 * hop)
    chunk, context = _CHUNK_HOPS * hop, _MEDIAN_FRAMES * hop
    padded = np.pad(samples, (context, context + -len(samples) % hop))
    harmonic, transient = np.empty((2, len(padded) - 2 * context))
    for start in range(0, len(samples), chunk):
        piece = padded[start : start + chunk + 2 * context]
        spectra = stft(piece, window, hop)
        along_time = _row_medians(np.abs(spectra).T, _MEDIAN_FRAMES).T
        along_frequency = _row_medians(np.abs(spectra), _MEDIAN_BINS)
        masks = (along_time > _MEDIAN_MARGIN * along_frequency, along_frequency > _MEDIAN_MARGIN * along_time)
        for part, mask in zip((harmonic, transient), masks, strict=True):
            frames = fft.irfft(spectra * mask) * (window / 1.5)  # four squared windows overlap to 1.5
            part[start : start + chunk] = overlap_add(frames, hop)[context:-context]
    return harmonic[: len(samples)], transient[: len(samples)]


def _row_medians(rows: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """The rows are laid end to end, because SciPy's one-dimensional median is far the faster."""
    from scipy import ndimage  # slow to import

    padded = np.pad(rows, ((0, 0), (size // 2, size // 2)), mode="reflect")
    medians = ndimage.median_filter(padded.ravel(), size).reshape(padded.shape)
    return np.asarray(medians[:, size // 2 : -(size // 2)])
