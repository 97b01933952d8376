"""Levels, spectra and correlations, for alignment and the checks.

Signals are whitened before they are correlated, since a guitar's ringing partials would match at many lags.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.dsp.stft import hann, overlap_add, stft_batches

Spectra = NDArray[np.complex64]
Values = NDArray[np.float64]

LOW_RATE = 8000  # holds nearly all that ties a guitar's dry signal to its wet one
_BATCH_SAMPLES = 1 << 18
_WHITENING_FRAME = 1024
_SWEEP_FRAME, _SWEEP_BINS = 256, 15
_FLOOR = 1e-9  # of the mean power of a bin


def at_low_rate(samples: Samples, sample_rate: int) -> Samples:
    """At `LOW_RATE` and unit power, so that no later step depends on the recording's level."""
    low = resample(np.require(samples, np.float32, ["C", "W"]), sample_rate, LOW_RATE)
    return low / np.float32(np.sqrt(mean_power(low)) or 1)


def mean_power(samples: Samples) -> float:
    batches = (samples[start : start + _BATCH_SAMPLES] for start in range(0, len(samples), _BATCH_SAMPLES))
    return sum(float(np.square(batch, dtype=np.float64).sum()) for batch in batches) / max(len(samples), 1)


def power(spectra: Spectra) -> Samples:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def decibels(powers: NDArray[np.floating]) -> Values:
    return np.asarray(10 * np.log10(np.asarray(powers, np.float64) + 1e-30))


def excerpt(samples: Samples, start: int, length: int) -> Samples:
    """`length` samples from `start`, with zeros wherever the signal has none."""
    out = np.zeros(length, np.float32)
    first, last = max(start, 0), min(start + length, len(samples))
    if first < last:
        out[first - start : last - start] = samples[first:last]
    return out


def stretches(
    low_pairs: Iterable[tuple[Samples, Samples]], seconds: int, most: int
) -> list[tuple[Samples, Samples]]:
    """At most `most` stretches of up to `seconds`, spread evenly, without the short and the silent ones."""
    cut = [
        stretch
        for dry, wet in low_pairs
        for stretch in zip(
            *(np.array_split(one, 1 + len(dry) // (seconds * LOW_RATE)) for one in (dry, wet)), strict=True
        )
    ]
    shortest = max(LOW_RATE, 0.45 * max(len(dry) for dry, _ in cut))
    kept = [(dry, wet) for dry, wet in cut if len(dry) > shortest and min(dry.var(), wet.var()) > 1e-3]
    count = min(most, len(kept))
    return [kept[(2 * index + 1) * len(kept) // (2 * count)] for index in range(count)]


def batches_of_spectra(samples: Samples, frame: int, hop: int) -> Iterator[Spectra]:
    """Frames x bins, under a Hann window, a few seconds at a time."""
    return stft_batches(samples, hann(frame), hop, batch_samples=_BATCH_SAMPLES)


def spectra_of(samples: Samples, frame: int, hop: int) -> Spectra:
    return np.concatenate(
        [np.zeros((0, frame // 2 + 1), np.complex64), *batches_of_spectra(samples, frame, hop)]
    )


def local_power(spectra: Spectra, floor: float) -> Samples:
    """Each bin's power, averaged with its two neighbours."""
    each = power(spectra)
    total = each + np.float32(3 * floor)
    total[:, 1:] += each[:, :-1]
    total[:, :-1] += each[:, 1:]
    return total / np.float32(3)


def whitened(low: Samples) -> Samples:
    """A low-rate signal with its phase kept, and with about unit power at all times and frequencies."""
    return _flattened(low, _WHITENING_FRAME, _FLOOR) * np.float32(0.9)


def damped(white: Samples) -> Samples:
    """A whitened signal with its longest-held partials turned down, since those match at any lag."""
    return _flattened(white, 8 * _WHITENING_FRAME, 1.0) * np.float32(1.65)


def _flattened(low: Samples, frame: int, floor: float) -> Samples:
    hop = frame // 2
    padded = excerpt(low, -hop, (len(low) // hop + 3) * hop)
    band = np.interp(fft.rfftfreq(frame, 1 / LOW_RATE), [30, 90, 3400, 3750], [0, 1, 1, 0]).astype(np.float32)
    out, start = np.zeros_like(padded), 0
    for spectra in batches_of_spectra(padded, frame, hop):
        flat = spectra * band / np.sqrt(local_power(spectra, floor * frame))
        piece = overlap_add(fft.irfft(flat, norm="ortho") * hann(frame), hop)
        out[start : start + len(piece)] += piece
        start += len(spectra) * hop
    return out[hop : hop + len(low)]


def correlate(dry: Samples, wet: Samples, start: int, length: int, lag: int, reach: int) -> Samples:
    """How a block of `dry` matches `wet` at `lag - reach` to `lag + reach`, in deviations of chance."""
    block, around = excerpt(dry, start, length), excerpt(wet, start + lag - reach, length + 2 * reach)
    size = fft.next_fast_len(len(around), real=True)
    products = fft.irfft(fft.rfft(around, size) * fft.rfft(block, size).conj(), size)[: 2 * reach + 1]
    return np.asarray(products / np.float32(np.sqrt(block @ block + 0.05 * length)))


def peak_position(values: NDArray[np.floating]) -> float:
    """The maximum's index, refined by a parabola."""
    index = int(values.argmax())
    before, top, after = (float(values[(index + step) % len(values)]) for step in (-1, 0, 1))
    return index + 0.5 * (before - after) / min(before - 2 * top + after, -1e-30)


def is_sweeps(dry_low: Samples) -> bool:
    """Whether the signal is one sine at a time that glides. Played notes hold their pitch."""
    shares, pitches, levels = [], [], []
    for spectra in batches_of_spectra(dry_low, _SWEEP_FRAME, _SWEEP_FRAME):
        powers = power(spectra)
        levels.append(powers.sum(axis=1))
        shares.append(uniform_filter1d(powers, _SWEEP_BINS, mode="constant").max(axis=1) * _SWEEP_BINS)
        pitches.append(powers.argmax(axis=1))
    level, share, pitch = (np.concatenate(one) for one in (levels, shares, pitches))
    sounding = level > 1e-3 * level.mean()
    if not sounding.any() or np.mean(share[sounding] > 0.999 * level[sounding]) < 0.7:
        return False
    return len(np.unique(pitch[sounding] // 8)) >= 10
