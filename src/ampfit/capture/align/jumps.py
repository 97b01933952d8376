"""The pieces of a take over which the lag holds still, and whether a step between two is a real jump."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.capture.align.lags import (
    BLOCK,
    TEMPLATE_REACH,
    LagTrack,
    best_path,
    compare_templates,
)
from ampfit.capture.spectra import LOW_RATE, Values, correlate, excerpt

FINEST = 1 / 3  # low-rate samples, or two at 48 kHz: a device's own phase wanders nearly that far
FEWEST_BLOCKS = 3
_STILL_FITS = 0.7  # share of a piece's own score that its neighbour's lag may reach, across a real jump
PHASE_REACH = 16  # how far a change of phase alone can move the lag, if the response changes altogether
_GUARD = LOW_RATE // 10  # dropped on each side of a jump, whose place is known less well than its size


@dataclass(frozen=True)
class Piece:
    """Dry samples `start` to `stop`, at the low rate, over which the lag holds still."""

    start: int
    stop: int
    lag: float

    @property
    def length(self) -> int:
        return self.stop - self.start


def template_of(dry: Samples, wet: Samples, start: int, stop: int, lag: float) -> Samples:
    response = correlate(dry, wet, start, stop - start, round(lag), TEMPLATE_REACH)
    response *= np.hanning(len(response)).astype(np.float32)
    return np.asarray(response / (np.linalg.norm(response) + 1e-30), np.float32)


def scatter_of(lags: Values) -> float:
    """The standard deviation of one block's lag, estimated so that drift, jumps and outliers do not count."""
    steps = lags[2:] - lags[:-2]
    return float(1.05 * np.median(np.abs(steps - np.median(steps)))) if len(steps) else 0.0


def find_plateaus(lags: Values) -> list[NDArray[np.intp]]:
    """The indices of each run of nearly equal lags, without outliers."""
    tolerance = max(FINEST, 4 * scatter_of(lags))
    levels = np.unique(np.round(lags * 3 / tolerance)) * tolerance / 3
    closeness = (np.maximum(0, 1 - ((lag - levels) / tolerance) ** 4) for lag in lags)
    path = best_path(closeness, FEWEST_BLOCKS - 0.5)
    held = np.flatnonzero(np.abs(lags - levels[path]) < tolerance)
    return [np.array(list(run)) for _, run in groupby(held, path.__getitem__)]


def find_pieces(track: LagTrack, dry: Samples, wet: Samples) -> tuple[Piece, ...]:
    times, lags = track.times[track.sure], track.lags[track.sure]
    if not len(times):
        return (Piece(0, len(dry), float(np.median(track.lags))),)
    plateaus = find_plateaus(lags)
    if sum(map(len, plateaus)) < 0.6 * len(times):  # the lag wanders, as in a vibrato
        plateaus = [max(plateaus, key=len)]
    matcher = _Matcher(dry, wet, track.template)
    pieces: list[Piece] = []
    for run in plateaus:
        piece = Piece(
            int(times[run[0]] - BLOCK / 2), int(times[run[-1]] + BLOCK / 2), float(np.median(lags[run]))
        )
        while pieces and not matcher.is_jump(pieces[-1], piece):
            piece = _merged(pieces.pop(), piece)
        pieces.append(piece)
    borders = [0, *(edge for pair in pairwise(pieces) for edge in matcher.borders(*pair)), len(dry)]
    cut = [replace(piece, start=borders[2 * i], stop=borders[2 * i + 1]) for i, piece in enumerate(pieces)]
    return tuple(piece for piece in cut if piece.stop > piece.start) or (Piece(0, len(dry), pieces[0].lag),)


def _merged(first: Piece, second: Piece) -> Piece:
    """Both lags fit both pieces. The longer piece's is kept, unless it looks like an echo of the other's."""
    shorter, longer = sorted((first, second), key=lambda piece: piece.length)
    is_echo = abs(longer.lag) > abs(shorter.lag) + BLOCK / 4 and shorter.length > longer.length / 4
    return Piece(first.start, second.stop, shorter.lag if is_echo else longer.lag)


@dataclass(frozen=True)
class _Matcher:
    dry: Samples
    wet: Samples
    template: Samples

    def is_jump(self, before: Piece, after: Piece) -> bool:
        """It is no jump if either piece also fits the other's lag, as with a held note or an echo. Nor is a
        small step at which the response changes shape, as with other notes or a tone knob."""
        stretches = (
            (max(before.start, before.stop - 8 * BLOCK), before.stop),
            (after.start, min(after.stop, after.start + 8 * BLOCK)),
        )
        (own_before, other_before), (other_after, own_after) = (
            [self._products(*stretch, lag).sum() for lag in (before.lag, after.lag)] for stretch in stretches
        )
        if other_before >= _STILL_FITS * own_before or other_after >= _STILL_FITS * own_after:
            return False
        likeness = compare_templates(
            template_of(self.dry, self.wet, *stretches[0], before.lag),
            template_of(self.dry, self.wet, *stretches[1], after.lag),
        )[1]
        return abs(after.lag - before.lag) > PHASE_REACH * (1 - likeness)

    def borders(self, before: Piece, after: Piece) -> tuple[int, int]:
        """Where the first lag stops fitting, and where the second starts. What lies between is lost."""
        start, stop = before.stop - 2 * BLOCK, after.start + 2 * BLOCK
        first, second = (self._products(start, stop, piece.lag) for piece in (before, after))
        switch = start + int(np.cumsum(first - second).argmax())
        end = start + int(np.cumsum(first - 0.5 * first[:BLOCK].mean()).argmax())
        beginning = stop - int(np.cumsum(second[::-1] - 0.5 * second[-BLOCK:].mean()).argmax())
        return min(switch, end) - _GUARD, max(switch, beginning) + _GUARD

    def _products(self, start: int, stop: int, lag: float) -> Values:
        """Sample by sample, the wet signal times what the template expects of it at this lag."""
        whole, margin = int(np.floor(lag)), 2 * TEMPLATE_REACH
        size = fft.next_fast_len(stop - start + 2 * margin, real=True)
        delay = np.exp(-2j * np.pi * fft.rfftfreq(size) * (lag - whole - TEMPLATE_REACH))
        dry = fft.rfft(excerpt(self.dry, start - margin, size))
        expected = fft.irfft(dry * fft.rfft(self.template, size) * delay, size)[
            margin : margin + stop - start
        ]
        return np.asarray(expected * excerpt(self.wet, start + whole, stop - start), np.float64)
