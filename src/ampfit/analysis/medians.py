"""A separation that needs no pitch, for chords, drums and noise: median filters on a spectrogram."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from ampfit.analysis.descriptors import Frame

_WINDOW_SECONDS = 0.08
_MEDIAN_FRAMES = 11  # 0.22 s
_MEDIAN_BINS = 41  # 500 Hz
_MARGIN = 2.0
_CHUNK_HOPS = 500


def split_by_medians(samples: Frame, sample_rate: int) -> tuple[Frame, Frame]:
    """The harmonic and the transient part: what is twice as strong along time as along frequency, and the
    reverse. Noise is neither."""
    hop = fft.next_fast_len(round(_WINDOW_SECONDS * sample_rate / 4), real=True)
    transform = signal.ShortTimeFFT.from_window("hann", sample_rate, 4 * hop, 3 * hop)
    chunk, context = _CHUNK_HOPS * hop, _MEDIAN_FRAMES * hop
    padded = np.pad(samples, context)
    harmonic, transient = np.empty((2, len(samples)))
    for start in range(0, len(samples), chunk):
        piece = padded[start : start + chunk + 2 * context]
        spectra = transform.stft(piece)
        along_time = _row_medians(np.abs(spectra), _MEDIAN_FRAMES)
        along_frequency = _row_medians(np.abs(spectra).T, _MEDIAN_BINS).T
        masks = (along_time > _MARGIN * along_frequency, along_frequency > _MARGIN * along_time)
        for part, mask in zip((harmonic, transient), masks, strict=True):
            part[start : start + chunk] = transform.istft(spectra * mask, k1=len(piece))[context:-context]
    return harmonic, transient


def _row_medians(rows: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """The rows are laid end to end, because SciPy's one-dimensional median is far the faster."""
    padded = np.pad(rows, ((0, 0), (size // 2, size // 2)), mode="reflect")
    medians = ndimage.median_filter(padded.ravel(), size).reshape(padded.shape)
    return np.asarray(medians[:, size // 2 : -(size // 2)])
