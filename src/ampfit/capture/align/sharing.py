"""One latency for the takes of a device with knobs.

A tone control moves the response's onset and its phase by some samples, and a model must learn that. So a
take gets a latency of its own only if it lies further from the rest than a knob could put it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ampfit.capture.align.jumps import Piece
from ampfit.capture.align.latency import Tracked, analysis_rate, delay_spectrum, find_onsets
from ampfit.capture.capture import Take
from ampfit.capture.spectra import LOW_RATE, Values, peak_position
from ampfit.config.knobs import Knob, travel

_KNOB_REACH_SECONDS = 12 / 48_000
_UNCERTAINTY_SECONDS = 3 / 48_000  # of a shifted take's offset
_MOST_REFERENCES = 24
_FINE = 4
_RIDGE = 0.03


@dataclass(frozen=True)
class _Measured:
    """A take's longest piece. `spectrum` is its response `lag` samples on, less the phase of its tone."""

    onset: float
    lag: int
    spectrum: NDArray[np.complex128]
    place: Values
    recording: str
    sample_rate: int

    def delay_after(self, other: "_Measured") -> float:
        spectrum = self.spectrum * other.spectrum.conj()
        fit = fft.fftshift(fft.irfft(spectrum, 2 * _FINE * (len(spectrum) - 1)))
        # Beside the peak are troughs nearly as deep. A far deeper one is a switch that inverts.
        fit *= -1 if -fit.min() > 1.3 * fit.max() else 1
        fine_delay = (peak_position(fit) - len(fit) // 2) / _FINE
        return self.lag - other.lag + fine_delay * (self.sample_rate / analysis_rate(self.sample_rate))


def shared_onsets(
    takes: Sequence[tuple[Take, Tracked]], knobs: Sequence[Knob], sample_rate: int
) -> dict[tuple[int, Piece], float]:
    """As `find_onsets`. Jumps within a take keep their size."""
    own = [{piece: at for (_, piece), at in find_onsets([one], sample_rate).items()} for _, one in takes]
    measured = []
    for (take, one), onsets in zip(takes, own, strict=True):
        piece, place = one.timeline.longest, np.array(travel(knobs, take.setting))
        lag = round(piece.lag * sample_rate / LOW_RATE)
        spectrum = delay_spectrum(one, piece, lag, sample_rate)
        measured.append(_Measured(onsets[piece], lag, spectrum, place, take.recording, sample_rate))
    if not measured:
        return {}
    drifts = np.array([bool(one.timeline.drift) for _, one in takes])
    shared = _onsets(measured, drifts, sample_rate)
    return {
        (index, piece): at - measured[index].onset + shared[index]
        for index, onsets in enumerate(own)
        for piece, at in onsets.items()
    }


def _onsets(takes: Sequence[_Measured], drifts: NDArray[np.bool_], rate: int) -> Values:
    reach, onsets = _KNOB_REACH_SECONDS * rate, np.array([take.onset for take in takes])
    clusters = (np.abs(onsets - onsets[:, None]) <= reach / 2) & ~drifts
    cluster = np.flatnonzero(clusters[clusters.sum(axis=1).argmax()]) if clusters.any() else np.zeros(1, int)
    # Bright settings respond first. A model is causal, so the shared onset must be one of the earliest.
    earliest = np.floor(np.quantile(onsets[cluster], 0.1, method="lower"))
    offsets, references = np.zeros(len(takes)), [takes[index] for index in cluster.tolist()]
    for index, take in enumerate(takes):
        if index not in cluster or drifts[index]:
            offsets[index] = _offset(take, references)
    # Either measure errs now and then, so a shift must show in both.
    is_shifted = (np.abs(offsets) > reach) & (np.abs(onsets - np.median(onsets[cluster])) > reach / 2)
    offsets[~is_shifted & ~drifts] = 0
    waiting = np.flatnonzero(is_shifted & ~drifts)
    while len(waiting):  # takes that were shifted together get the same offset
        near = np.abs(offsets[waiting] - offsets[waiting, None]) <= _UNCERTAINTY_SECONDS * rate
        together = near[near.sum(axis=1).argmax()]
        offset = np.rint(np.median(offsets[waiting[together]]))
        if together.sum() > 2:
            together = np.abs(offsets[waiting] - offset) <= reach
        offsets[waiting[together]] = offset
        waiting = waiting[~together]
    return np.asarray(earliest + offsets.round(2))


def _offset(take: _Measured, others: Sequence[_Measured]) -> float:
    """A take's delay after the takes most like it, less the part that a linear fit to the knobs explains."""
    others = [other for other in others if other.recording == take.recording] or others
    others = [other for other in others if np.array_equal(other.place, take.place)] or others
    others = sorted(others, key=lambda other: np.linalg.norm(other.place - take.place))[:_MOST_REFERENCES]
    delays, places = np.array([take.delay_after(o) for o in others]), np.array([o.place for o in others])
    centred = places - places.mean(axis=0)
    slopes = np.linalg.solve(centred.T @ centred + _RIDGE * np.eye(len(take.place)), centred.T @ delays)
    return float(np.median(delays - (places - take.place) @ slopes))
