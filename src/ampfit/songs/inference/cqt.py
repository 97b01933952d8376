"""A constant-Q transform, or any other bank of Gaussian windows, from one FFT of the whole signal.

Each bin takes its band of the spectrum, folded down to the frame rate, through a short inverse FFT
(Holighaus et al. 2013, arXiv 1210.0084). So a long window costs less than a short one, not more.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from ampfit.audio.signal import Samples

_DEVIATIONS_A_WINDOW = 5.3  # a Gaussian this many deviations long is as selective as a Hann window
_KEPT_DEVIATIONS = 3.8  # beyond them a band is 60 dB down
_MOST_LENGTHS = 4


def midi_hz(pitch: NDArray[Any] | float) -> NDArray[np.float64]:
    return np.asarray(440 * 2 ** ((np.asarray(pitch, np.float64) - 69) / 12))


class ConstantQ:
    """A bin at each of `hz`, through a window like a Hann window of `window_seconds`.

    Frame n is centred on sample n * hop, and a sine at a bin's frequency gives its own amplitude and phase.
    The signal is taken to repeat, so the caller pads it, or drops half a window's frames at each end.
    """

    def __init__(self, sample_rate: int, hop: int, hz: NDArray[Any], window_seconds: NDArray[Any]) -> None:
        self._sample_rate, self._hop, self._hz = sample_rate, hop, hz
        self._deviation_hz = _DEVIATIONS_A_WINDOW / (2 * np.pi * window_seconds)
        self._folds: dict[int, Any] = {}

    def __call__(self, samples: Samples) -> NDArray[np.complex64]:
        """(bins, frames), of a signal that is a whole number of hops long."""
        if (fold := self._folds.get(len(samples))) is None:
            if len(self._folds) == _MOST_LENGTHS:
                self._folds.clear()
            fold = self._folds[len(samples)] = self._fold(len(samples))
        bands = fold @ fft.rfft(samples).view(np.float32).reshape(-1, 2)
        return np.asarray(fft.ifft(bands.view(np.complex64).reshape(len(self._hz), -1), overwrite_x=True))

    def _fold(self, length: int) -> Any:
        frames, lines_a_hz = length // self._hop, length / self._sample_rate
        centres, deviations = self._hz * lines_a_hz, self._deviation_hz * lines_a_hz
        first, end = (
            np.clip(np.ceil(centres + side * deviations), 1, length // 2).astype(int)
            for side in (-_KEPT_DEVIATIONS, _KEPT_DEVIATIONS)
        )
        counts = end - first
        bins = np.repeat(np.arange(len(centres)), counts)
        lines = np.arange(len(bins)) + np.repeat(end - np.cumsum(counts), counts)
        gains = 2 / self._hop * np.exp(-0.5 * ((lines - centres[bins]) / deviations[bins]) ** 2)
        places = (bins * frames + lines % frames, lines)
        return sparse.csr_array((gains.astype(np.float32), places), (len(centres) * frames, length // 2 + 1))
