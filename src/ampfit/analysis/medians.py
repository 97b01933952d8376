"""A separation that needs no pitch, for chords, drums and noise: median filters on a spectrogram."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ampfit.analysis.descriptors import Frame, hann

_WINDOW_SECONDS = 0.08
_MEDIAN_FRAMES = 11  # 0.22 s
_MEDIAN_BINS = 41  # 500 Hz
_MARGIN = 2.0
_CHUNK_HOPS = 500


def split_by_medians(samples: Frame, sample_rate: int) -> tuple[Frame, Frame]:
    """The harmonic and the transient part: what is twice as strong along time as along frequency, and the
    reverse. Noise is neither."""
    hop = fft.next_fast_len(round(_WINDOW_SECONDS * sample_rate / 4), real=True)
    # Importing scipy.signal for its transform would take longer than splitting a short file.
    window = hann(4 * hop)
    chunk, context = _CHUNK_HOPS * hop, _MEDIAN_FRAMES * hop
    padded = np.pad(samples, (context, context + -len(samples) % hop))
    harmonic, transient = np.empty((2, len(padded) - 2 * context))
    for start in range(0, len(samples), chunk):
        piece = padded[start : start + chunk + 2 * context]
        spectra = fft.rfft(sliding_window_view(piece, len(window))[::hop] * window)
        along_time = _row_medians(np.abs(spectra).T, _MEDIAN_FRAMES).T
        along_frequency = _row_medians(np.abs(spectra), _MEDIAN_BINS)
        masks = (along_time > _MARGIN * along_frequency, along_frequency > _MARGIN * along_time)
        for part, mask in zip((harmonic, transient), masks, strict=True):
            part[start : start + chunk] = _overlap_add(spectra * mask, window)[context:-context]
    return harmonic[: len(samples)], transient[: len(samples)]


def _overlap_add(spectra: NDArray[np.complex128], window: Frame) -> Frame:
    """Four squared Hann windows overlap at each sample, and sum to 1.5."""
    quarters = (fft.irfft(spectra, len(window)) * (window / 1.5)).reshape(len(spectra), 4, -1)
    hops = np.zeros((len(spectra) + 3, quarters.shape[2]))
    for index in range(4):
        hops[index : index + len(spectra)] += quarters[:, index]
    return hops.ravel()


def _row_medians(rows: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """The rows are laid end to end, because SciPy's one-dimensional median is far the faster."""
    padded = np.pad(rows, ((0, 0), (size // 2, size // 2)), mode="reflect")
    medians = ndimage.median_filter(padded.ravel(), size).reshape(padded.shape)
    return np.asarray(medians[:, size // 2 : -(size // 2)])
