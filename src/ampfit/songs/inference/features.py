"""The networks' inputs: the harmonics of each pitch, and a spectrum with features of the notes.

Their audio is at RATE, with an RMS of about 1. It is one row, or two for a network that hears stereo: the mid
and the side. A bass is nearly always in the middle, so what is strong in the side is something else.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, overlap_add, stft
from ampfit.songs.inference.cqt import ConstantQ, midi_hz
from ampfit.songs.settings import InstrumentSettings

Spectrum = NDArray[np.complex64]

RATE, HOP = 8000, 128
BINS_A_SEMITONE = 3
_LOWS_HZ, _WIDEST_LOWS = (28, 115), 0.07  # the side's power there, over the mid's

# Long windows tell pitches apart, and short ones time the attacks. Between them, the phase gives the tuning.
# These are the harmonics that are read from each.
_LONG = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)
_MEDIUM = (0.5, 1, 2, 3, 4, 5, 6, 9)
_TUNED = (1, 2, 3, 4, 6)
_SHORT = (1, 2, 3, 4, 6, 8, 12, 16)
PITCH_FEATURES = BINS_A_SEMITONE * len(_LONG) + len(_MEDIUM) + len(_TUNED) + len(_SHORT)
PITCH_SIDE_FEATURES = len(_MEDIUM)
_LOWEST_BIN, _HIGHEST_BIN = 9, 105  # as MIDI numbers: 14 Hz to 3.5 kHz
_BAND_BINS = np.arange(24, _HIGHEST_BIN + 1, 3) - _LOWEST_BIN
BANDS = len(_BAND_BINS)
_FLOOR = np.float32(0.003)  # of the signal's RMS

MASK_WINDOW, MASK_HOP, MASK_BINS = 1024, 2 * HOP, 448
VIEWS = (0, -3, -2, -1, 1, 2, 3)  # the frames that the mask combines, counted from the present one
MASK_FEATURES, MASK_SIDE_FEATURES = 2 * len(VIEWS) + 8, 3
_BIN_HZ = RATE / MASK_WINDOW


@dataclass(frozen=True)
class Activations:
    """A transcriber's output, as (bins, frames). Bin 0 is at the pitch `lowest`.

    `salience` and `onset` are probabilities. `level` is the part's, as `compressed` gives it. `presence` is
    the probability in each frame that the instrument plays at all. If it is there, the others assume so.
    """

    salience: Samples
    onset: Samples
    level: Samples
    lowest: float
    bins_a_semitone: int
    presence: Samples | None = None

    @property
    def pitches(self) -> NDArray[np.float64]:
        return self.lowest + np.arange(len(self.salience), dtype=np.float64) / self.bins_a_semitone

    def pitch_near(self, bins: NDArray[np.intp]) -> NDArray[np.float64]:
        """Given a bin for each frame, the salience's centre of gravity around it."""
        reach = 2 * (self.bins_a_semitone // 2)
        offsets = np.arange(-reach, reach + 1)[:, None]
        padded = np.pad(self.salience, ((reach, reach), (0, 0)))
        near = padded[bins + reach + offsets, np.arange(len(bins))]
        shift = (near * offsets).sum(axis=0) / (near.sum(axis=0) + 1e-9)
        return np.asarray(self.lowest + (bins + shift) / self.bins_a_semitone)


def rms(samples: Samples) -> float:
    return float(np.std(samples, dtype=np.float64))


def has_central_lows(audio: Samples) -> bool:
    """If not, the bass may be panned or wide with chorus, and the side must not count against it."""
    slow = audio[:, : audio.shape[1] // 16 * 16].reshape(2, -1, 16).sum(axis=2)
    hz = fft.rfftfreq(slow.shape[1], 16 / RATE)
    mid, side = np.square(np.abs(fft.rfft(slow)[:, (hz > _LOWS_HZ[0]) & (hz < _LOWS_HZ[1])])).sum(axis=1)
    return bool(side < _WIDEST_LOWS * mid)


def compressed(magnitude: NDArray[Any]) -> Samples:
    """From about -1.4 for silence to 1.5 for the whole signal's RMS."""
    return np.asarray(0.5 * np.log(magnitude + _FLOOR) + 1.5, np.float32)


def expanded(level: NDArray[Any]) -> Samples:
    """The inverse of `compressed`."""
    return np.asarray(np.maximum(np.exp(2 * (level - 1.5)) - _FLOOR, 0), np.float32)


def _transform(bins_a_semitone: int, cycles: float, shortest: float, longest: float) -> ConstantQ:
    count = (_HIGHEST_BIN - _LOWEST_BIN + 1) * bins_a_semitone
    hz = midi_hz(_LOWEST_BIN + (np.arange(count) - bins_a_semitone // 2) / bins_a_semitone)
    return ConstantQ(RATE, HOP, hz, np.clip(cycles / hz, shortest, longest))


_LONG_CQT = _transform(BINS_A_SEMITONE, 38, 0.05, 0.29)
_MEDIUM_CQT = _transform(1, 17, 0.045, 0.14)
_SHORT_CQT = _transform(1, 6, 0.036, 0.06)
_SEMITONE_HZ = midi_hz(np.arange(_LOWEST_BIN, _HIGHEST_BIN + 1))[:, None]
_BAND_HZ = _SEMITONE_HZ[_BAND_BINS, 0]
_BANDS_CQT = ConstantQ(RATE, HOP, _BAND_HZ, np.clip(3 / _BAND_HZ, 0.024, 0.05))
_UNDO_PHASE_ADVANCE = np.exp(-2j * np.pi * _SEMITONE_HZ * HOP / RATE).astype(np.complex64)
_SEMITONES_A_RADIAN = (12 / np.log(2) * RATE / HOP / (2 * np.pi * _SEMITONE_HZ)).astype(np.float32)


def pitch_features(
    audio: Samples, instrument: InstrumentSettings, margin: int = 0
) -> tuple[Samples, Samples]:
    """The harmonic stack (pitches, frames, features) and the bands (1, frames, bands). `margin` frames are
    dropped at each end."""
    samples = audio[0]
    kept = slice(margin, len(samples) // HOP - margin)
    medium = _MEDIUM_CQT(samples)
    turn = medium * np.roll(medium, 1, axis=1).conj() * _UNDO_PHASE_ADVANCE
    turn = (turn + np.roll(turn, -1, axis=1))[:, kept]
    magnitude = np.abs(medium[:, kept])
    detuning = np.clip(np.angle(turn) * _SEMITONES_A_RADIAN, -2, 2) * (magnitude / (magnitude + 3 * _FLOOR))
    short = compressed(np.abs(_SHORT_CQT(samples)[:, kept]))
    long = compressed(np.abs(_LONG_CQT(samples)[:, kept]))
    widths = [_width(magnitude, np.abs(_MEDIUM_CQT(side)[:, kept])) for side in audio[1:]]
    rows = np.concatenate([long, compressed(magnitude), detuning, short, *widths, np.zeros_like(short[:1])])
    stack = np.take(rows.T, _stack_rows(instrument.lowest, instrument.highest, len(widths)), axis=1)
    return np.ascontiguousarray(stack.swapaxes(0, 1)), np.ascontiguousarray(short[_BAND_BINS].T[None])


def _width(mid: Samples, side: Samples) -> Samples:
    """From magnitudes: 0 for a sound in the middle, and 1 for one in a single loudspeaker."""
    return np.asarray(2 * side / (mid + side + _FLOOR))


def attack_features(mono: Samples) -> Samples:
    """(frames of a `spectrum`, 1, 2 x bands), through windows short enough to tell a pluck from a kick."""
    return np.ascontiguousarray(compressed(np.abs(_BANDS_CQT(mono))).T).reshape(-1, 1, 2 * BANDS)


@lru_cache(maxsize=4)
def _stack_rows(lowest: int, highest: int, sides: int) -> NDArray[np.intp]:
    """(pitches, features). A harmonic beyond the highest bin gets the last row, which is zero."""
    semitones, columns, first = np.arange(lowest, highest + 1) - _LOWEST_BIN, [], 0
    groups = [(_LONG, BINS_A_SEMITONE), (_MEDIUM, 1), (_TUNED, 1), (_SHORT, 1), *sides * [(_MEDIUM, 1)]]
    for harmonics, bins in groups:
        count = bins * len(_SEMITONE_HZ)
        for harmonic in harmonics:
            for step in range(bins):
                row = bins * semitones + round(12 * bins * np.log2(harmonic)) + step
                columns.append(np.where(row < count, first + row, -1))
        first += count
    return np.stack(columns, axis=1)


def spectrum(samples: Samples) -> Spectrum:
    """(..., frames, bins), with frame n centred on sample n * MASK_HOP."""
    padding = [(0, 0)] * (samples.ndim - 1) + [(MASK_WINDOW // 2, MASK_WINDOW // 2 - MASK_HOP)]
    window = hann(MASK_WINDOW) * np.float32(4 / MASK_WINDOW)
    return np.asarray(stft(np.pad(samples, padding), window, MASK_HOP)[..., :MASK_BINS], np.complex64)


def waveform(frames: Spectrum) -> Samples:
    """The inverse of `spectrum`, but for half a window at each end."""
    window = hann(MASK_WINDOW)
    window = window * np.float32(MASK_WINDOW / 4 * MASK_HOP / np.sum(window**2))
    samples = overlap_add(fft.irfft(frames, MASK_WINDOW) * window, MASK_HOP)
    return samples[..., MASK_WINDOW // 2 : MASK_HOP - MASK_WINDOW // 2]


class NoteGuide:
    """Where a transcriber puts the part's harmonics, in the first `bins` of each frame of a `spectrum`."""

    def __init__(self, activations: Activations, bins: int = MASK_BINS) -> None:
        step, frames = MASK_HOP // HOP, np.arange(activations.salience.shape[1])
        strongest = activations.salience.argmax(axis=0)
        hz = midi_hz(activations.pitch_near(strongest))
        cycles = ((np.cumsum(hz) - hz / 2) * HOP / RATE)[::step]
        hz, bin_hz = hz[::step, None].astype(np.float32), np.arange(bins, dtype=np.float32) * _BIN_HZ
        harmonic = np.maximum(np.round(bin_hz / hz), 1)
        self._turns = []
        for view in VIEWS[1:]:
            angle = (2 * np.pi * ((cycles - np.roll(cycles, -view)) % 1)).astype(np.float32)[
                :, None
            ] * harmonic
            self._turns.append(np.cos(angle) + 1j * np.sin(angle))
        comb = _comb(activations.lowest, len(activations.salience))[:, :bins]
        voiced = activations.salience[strongest, frames][::step, None]
        onset = activations.onset.max(axis=0)
        self._features = [
            _smoothed(activations.salience)[:, ::step].T @ comb,
            2 * _smoothed(onset)[::step, None],
            voiced,
            voiced * activations.level[strongest, frames][::step, None],
            voiced * np.clip((bin_hz - harmonic * hz) / (2 * _BIN_HZ), -2, 2),
            voiced / harmonic,
            voiced * np.log(hz / 70),
            np.log((bin_hz + _BIN_HZ) / 250),
        ]

    def views(self, spectra: Spectrum) -> Spectrum:
        """(frames, bins, views): each bin of the mid and its neighbours in time, less the phase advance of
        the nearest harmonic. The instrument is then in phase in every view, and other sounds are not.

        The side is one more view, which can cancel a sound that is off to one side.
        """
        mid, *side = spectra
        turned = [np.roll(mid, -view, 0) * turn for view, turn in zip(VIEWS[1:], self._turns, strict=True)]
        return np.stack([mid, *turned, *side], axis=-1)

    def features(self, views: Spectrum) -> Samples:
        """(frames, bins, features)."""
        magnitude, parts = np.abs(views[..., 0]), views.view(np.float32)
        power = np.einsum("...i,...i", parts, parts) / len(VIEWS)
        reference = views[..., 0].conj() * (2 / (magnitude**2 + power + _FLOOR**2))
        widths = [_width(magnitude, np.abs(views[..., side])) for side in range(len(VIEWS), views.shape[-1])]
        others = [*self._features, *widths]
        features = np.empty((*magnitude.shape, parts.shape[-1] + len(others)), np.float32)
        features[..., : parts.shape[-1]] = (views * reference[..., None]).view(np.float32)
        features[..., 1] = compressed(magnitude)  # in place of the bin's phase against itself
        for index, feature in enumerate(others, parts.shape[-1]):
            features[..., index] = feature
        return features


def _smoothed(values: Samples) -> Samples:
    return np.asarray((np.roll(values, 1, -1) + 2 * values + np.roll(values, -1, -1)) / 4)


@lru_cache(maxsize=4)
def _comb(lowest: float, count: int) -> Samples:
    """(salience bins, spectrum bins): a tooth at each harmonic."""
    hz = midi_hz(lowest + np.arange(count) / BINS_A_SEMITONE)[:, None]
    bin_hz = np.arange(MASK_BINS) * _BIN_HZ
    away = bin_hz - hz * np.maximum(np.round(bin_hz / hz), 1)
    return np.asarray(np.exp(np.maximum(-0.5 * (away / (_BIN_HZ + 0.004 * bin_hz)) ** 2, -20)), np.float32)
