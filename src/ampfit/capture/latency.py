"""One latency for each piece of each take. Takes of one device are measured together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.capture.onset import find_onset
from ampfit.capture.spectra import LOW_RATE, excerpt, peak_position
from ampfit.capture.timeline import Piece, Timeline

_ALIKE = 0.6  # correlation of two takes' templates
_CHUNK_SECONDS = 10
_MOST_CHUNKS = 24  # of one device: more audio no longer moves the onset
_OVERSAMPLING = 16


@dataclass(frozen=True)
class Tracked:
    """A take at the capture's rate, without its drift. `probe` is the dry signal, or that rectified."""

    probe: Samples
    wet: Samples
    timeline: Timeline


@dataclass(frozen=True)
class _Member:
    """A piece, with its lag in samples against its family's template."""

    take: int
    piece: Piece
    lag: float
    sign: float
    doubt: float


def find_onsets(takes: Sequence[Tracked], sample_rate: int) -> dict[tuple[int, Piece], float]:
    """The onset for each take's index and piece: whole samples, unless the take had a clock of its own."""
    onsets = {}
    for family in _families(takes, sample_rate / LOW_RATE):
        lags = _shared_lags(family, takes)
        onset = find_onset(_chunks(lags, takes, sample_rate), sample_rate)
        onsets.update({(member.take, member.piece): lag + onset for member, lag in lags.items()})
    return onsets


def _families(takes: Sequence[Tracked], scale: float) -> Iterator[list[_Member]]:
    """Pieces whose takes respond alike, or lie so close that a difference would be the device's phase."""
    timelines = [take.timeline for take in takes]
    waiting = sorted(range(len(takes)), key=lambda index: -timelines[index].evidence)
    while waiting:
        leader, family = timelines[waiting[0]], []
        for index in list(waiting):
            timeline = timelines[index]
            shift, likeness = _compare(timeline.template, leader.template)
            close = abs(timeline.longest.lag + shift - leader.longest.lag) < LOW_RATE / 1000
            if timeline is leader or close or abs(likeness) > _ALIKE:
                waiting.remove(index)
                # Other notes through the same distortion move the lag too, more so the less alike they sound.
                doubt = scale * min(
                    4, 1.5 * (timeline.scatter + leader.scatter) + 6 * (1 - abs(likeness)) ** 2
                )
                sign = float(np.copysign(1, likeness))
                family += [
                    _Member(index, piece, (piece.lag + shift) * scale, sign, doubt)
                    for piece in timeline.pieces
                ]
        yield family


def _compare(template: Samples, reference: Samples) -> tuple[float, float]:
    """By how much `template` lags `reference`, and their correlation there."""
    size = 2 * len(template)
    spectrum = fft.rfft(template, size) * fft.rfft(reference, size).conj()
    fit = fft.fftshift(fft.irfft(spectrum, size * _OVERSAMPLING)) * _OVERSAMPLING
    return (peak_position(np.abs(fit)) - len(fit) // 2) / _OVERSAMPLING, float(fit[np.abs(fit).argmax()])


def _shared_lags(family: list[_Member], takes: Sequence[Tracked]) -> dict[_Member, float]:
    """Pieces that agree within their doubt get exactly the same lag."""
    lags: dict[_Member, float] = {}
    fraction = None
    waiting = sorted(family, key=lambda member: -member.piece.length)
    while waiting:
        seed = waiting[0]
        group = [seed]
        for member in waiting[1:]:
            own_clock = takes[member.take].timeline.drift or takes[seed.take].timeline.drift
            if not own_clock and abs(member.lag - seed.lag) < max(0.6, member.doubt, seed.doubt):
                group.append(member)
        lag = float(
            np.average([member.lag for member in group], weights=[member.piece.length for member in group])
        )
        fraction = lag - round(lag) if fraction is None else fraction
        lag -= fraction
        lags.update(dict.fromkeys(group, round(lag, 2) if takes[seed.take].timeline.drift else round(lag)))
        waiting = [member for member in waiting if member not in lags]
    return lags


def _chunks(
    lags: dict[_Member, float], takes: Sequence[Tracked], rate: int
) -> Iterator[tuple[Samples, Samples]]:
    """Roughly aligned stretches, spread evenly over the pieces."""
    stretches = []
    for member, lag in lags.items():
        take = takes[member.take]
        start = max(member.piece.start * rate // LOW_RATE, -round(lag))
        stop = min(member.piece.stop * rate // LOW_RATE, len(take.wet) - round(lag), len(take.probe))
        edges = np.linspace(start, stop, 2 + max(0, stop - start) // (_CHUNK_SECONDS * rate)).astype(int)
        stretches += [
            (member, round(lag), edges[i], edges[i + 1]) for i in range(len(edges) - 1) if stop > start
        ]
    for member, lag, start, stop in stretches[:: 1 + len(stretches) // _MOST_CHUNKS]:
        take = takes[member.take]
        yield take.probe[start:stop], np.float32(member.sign) * excerpt(take.wet, start + lag, stop - start)
