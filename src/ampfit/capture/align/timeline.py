"""How a take's wet signal lies against its dry one: at what lag, at what clock rate, and with what jumps."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.capture.align.tracking import (
    BLOCK,
    TEMPLATE_REACH,
    LagTrack,
    best_path,
    compare_templates,
    follow,
    is_sweeps,
    lag_of_attacks,
    lag_of_sweeps,
    match_as_a_whole,
)
from ampfit.capture.modulation import Lfo, find_modulation, find_slow_sweep
from ampfit.capture.spectra import LOW_RATE, Values, correlate, damped, excerpt, whitened
from ampfit.dsp.resampling import resample

_FINEST = 1 / 3  # low-rate samples, or two at 48 kHz: a device's own phase wanders nearly that far
_FEWEST_BLOCKS = 3
_FEW_NOTES_BLOCKS = 32
_STRAY_BLOCKS = 24
_UNTRACKED_STRENGTH = 10.0
_SHARED_DEVIATIONS = 6.0  # other playing through the same device reaches about 3
_STILL_FITS = 0.7  # share of a piece's own score that its neighbour's lag may reach, across a real jump
_PHASE_REACH = 16  # how far a change of phase alone can move the lag, if the response changes altogether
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


@dataclass(frozen=True)
class Timeline:
    """`drift` is the wet clock's excess rate. The lags hold once it is removed, and refer to `template`.

    `strength` is a typical block's score, and `scatter` the deviation of its lag. `stray` is the
    longest stretch in which the wet signal plays something else. `modulation` is set if it kept the lag
    from being followed. `is_doubtful`: the evidence that the signals are related is thin.
    """

    related: bool
    drift: float
    pieces: tuple[Piece, ...]
    template: Samples
    strength: float
    scatter: float
    stray: Piece | None = None
    modulation: Lfo | None = None
    is_doubtful: bool = False

    @property
    def evidence(self) -> float:
        return self.strength**2 * sum(piece.length for piece in self.pieces)

    @property
    def longest(self) -> Piece:
        return max(self.pieces, key=lambda piece: piece.length)


def find_timeline(dry_low: Samples, wet_low: Samples) -> Timeline:
    if is_sweeps(dry_low):  # block by block, a sweep matches its own harmonics at other lags
        lag = lag_of_sweeps(dry_low, wet_low)
        return replace(_steady(len(dry_low), lag or 0), related=lag is not None)
    dry, wet = whitened(dry_low), whitened(wet_low)
    track = follow(dry, wet)
    playing = _playing(track, dry_low, len(wet))
    strength = float(np.median(track.scores[playing])) if playing.any() else 0.0
    if playing.sum() < _FEWEST_BLOCKS or not _is_related(track, playing, strength):
        return Timeline(False, 0.0, (Piece(0, len(dry), 0.0),), track.template, strength, 0.0)
    drift, is_clear = _drift(track)
    if is_clear:
        # Drift blurs each block's lag, so measure what is left once most of it is gone.
        drift += _drift(follow(dry, without_drift(wet, drift)))[0]
        wet = without_drift(wet, drift)
        track = follow(dry, wet)
    pieces = _pieces(track, dry, wet)
    scatter, stray = _scatter(track.lags[track.sure]), _stray(track, playing)
    timeline = Timeline(True, drift if is_clear else 0.0, pieces, track.template, strength, scatter, stray)
    if is_clear:
        return timeline
    lags = np.array([piece.lag for piece in pieces])
    if 0 < np.ptp(lags) < _PHASE_REACH:
        lag = timeline.longest.lag
        if sweep := find_slow_sweep(dry_low, excerpt(wet_low, round(lag), len(dry_low))):
            return replace(timeline, pieces=(Piece(0, len(dry), lag),), modulation=sweep)
    is_held = np.mean(np.abs(track.lags[playing] - lags[0]) < _PHASE_REACH) > 0.8
    is_sure = len(pieces) == 1 and is_held and playing.sum() > _FEW_NOTES_BLOCKS
    return timeline if is_sure else _past_held_notes(timeline, dry_low, wet_low)


def _past_held_notes(timeline: Timeline, dry_low: Samples, wet_low: Samples) -> Timeline:
    """Through high gain, a held note can fit a wrong lag best. The true one then still fits there too."""
    whole = match_as_a_whole(dry_low, wet_low)
    astray = [piece for piece in timeline.pieces if abs(piece.lag - whole.lag) > _PHASE_REACH]
    if not (astray and (whole.stands_out or whole.fits_the_attacks)):
        return timeline
    dry, wet = damped(whitened(dry_low)), damped(whitened(wet_low))

    def fit(start: int, length: int, lag: float) -> float:
        return float(np.abs(correlate(dry, wet, start, length, round(lag), 4)).max())

    if len(timeline.pieces) == 1:  # the direct sound before a loud echo fits less well, but throughout
        third = len(dry) // 3
        lags = astray[0].lag, whole.lag
        own, other = (min(fit(part * third, third, lag) for part in range(3)) for lag in lags)
        is_wrong = own < 0.6 * other
    else:
        is_wrong = all(
            fit(one.start, one.length, whole.lag) > max(5, 0.5 * fit(one.start, one.length, one.lag))
            for one in astray
        )
    if not is_wrong:
        return timeline
    return replace(_at_one_lag(dry_low, wet_low, whole.lag), strength=timeline.strength)


def faint_timeline(dry_low: Samples, wet_low: Samples) -> Timeline | None:
    """For a take that matches only as a whole. With one sign of that instead of two, it is doubtful."""
    whole = match_as_a_whole(dry_low, wet_low)
    if is_sweeps(dry_low) or not (whole.stands_out or whole.fits_the_attacks):
        return None
    is_sure = whole.stands_out and whole.fits_the_attacks
    return replace(_at_one_lag(dry_low, wet_low, whole.lag), is_doubtful=not is_sure)


def _at_one_lag(dry_low: Samples, wet_low: Samples, lag: int) -> Timeline:
    template = _template(damped(whitened(dry_low)), damped(whitened(wet_low)), 0, len(dry_low), lag)
    return replace(_steady(len(dry_low), lag), template=template, strength=1.0)


def _template(dry: Samples, wet: Samples, start: int, stop: int, lag: float) -> Samples:
    response = correlate(dry, wet, start, stop - start, round(lag), TEMPLATE_REACH)
    response *= np.hanning(len(response)).astype(np.float32)
    return np.asarray(response / (np.linalg.norm(response) + 1e-30), np.float32)


def modulated_timeline(dry_low: Samples, wet_low: Samples) -> Timeline | None:
    """A vibrato hides the waveform's match, but no other performance brings a response back in turns."""
    if is_sweeps(dry_low) or (lag := lag_of_attacks(dry_low, wet_low)) is None:
        return None
    start, stop = max(0, -lag), min(len(dry_low), len(wet_low) - lag)
    if stop - start < 2 * LOW_RATE:
        return None
    # The lag is rough, and the response must lie after it.
    modulation = find_modulation([(dry_low[start:stop], excerpt(wet_low, start + lag - 64, stop - start))])
    if modulation is None or modulation.of_level:
        return None
    return replace(_steady(len(dry_low), lag), modulation=modulation)


def shared_timeline(dry_low: Samples, wet_low: Samples, other: Timeline) -> Timeline | None:
    """For a take too faint to follow block by block, which as a whole fits the lag of another take."""
    lag, wet = other.longest.lag, without_drift(whitened(wet_low), other.drift)
    products = correlate(whitened(dry_low), wet, 0, len(dry_low), round(lag), LOW_RATE)
    fit = np.correlate(products, other.template, "same")
    if fit[LOW_RATE - 2 : LOW_RATE + 3].max() <= _SHARED_DEVIATIONS * fit.std():
        return None
    return Timeline(True, other.drift, (Piece(0, len(dry_low), lag),), other.template, 1.0, other.scatter)


def _steady(length: int, lag: int) -> Timeline:
    template = (np.arange(2 * TEMPLATE_REACH + 1) == TEMPLATE_REACH).astype(np.float32)
    return Timeline(True, 0.0, (Piece(0, length, float(lag)),), template, _UNTRACKED_STRENGTH, 0.0)


def without_drift(wet: Samples, drift: float) -> Samples:
    return (
        resample(np.require(wet, np.float32, ["C", "W"]), LOW_RATE * (1 + drift), LOW_RATE) if drift else wet
    )


def _playing(track: LagTrack, dry_low: Samples, wet_length: int) -> NDArray[np.bool_]:
    levels = excerpt(dry_low, 0, len(track.times) * BLOCK).reshape(-1, BLOCK).var(axis=1)
    in_wet = (track.times + track.lags > 0) & (track.times + track.lags < wet_length)
    return np.asarray(in_wet & (levels > 1e-3 * np.quantile(levels, 0.95)))


def _is_related(track: LagTrack, playing: NDArray[np.bool_], strength: float) -> bool:
    """Another performance matches here and there, where the notes agree, but seldom at a steady lag, and a
    ringing chord matches steadily, but at many lags."""
    lags, sure = track.lags[playing], track.sure[playing]
    gap = 2 if len(lags) < 12 else 4  # further apart than most notes last
    steady = (np.abs(lags[gap:] - lags[:-gap]) < 2.2 * gap) & sure[gap:] & sure[:-gap]
    return bool(strength > 14 or (track.contrast > 1.3 and (steady.mean() > 0.4 or strength > 9)))


def _stray(track: LagTrack, playing: NDArray[np.bool_]) -> Piece | None:
    """Several seconds of playing that match no better than chance, in a take that matches well elsewhere."""
    heard = np.flatnonzero(playing & (track.scores > 1))
    if len(heard) < 2 * _STRAY_BLOCKS or np.quantile(track.scores[heard], 0.9) < 12:
        return None
    lags, scores = track.lags[heard], track.scores[heard]
    matches = (scores > 9) | ((np.abs(lags - np.roll(lags, 4)) < 1) & (scores > 5))
    lost = np.flatnonzero(np.convolve(matches, np.ones(_STRAY_BLOCKS), "valid") <= 1)
    if not len(lost):
        return None
    run = max(np.split(lost, np.flatnonzero(np.diff(lost) > _STRAY_BLOCKS) + 1), key=len)
    return Piece(int(heard[run[0] + 1]) * BLOCK, int(heard[run[-1] + _STRAY_BLOCKS - 1] + 1) * BLOCK, 0.0)


def _scatter(lags: Values) -> float:
    """The deviation of one block's lag, blind to drift, jumps and strays."""
    steps = lags[2:] - lags[:-2]
    return float(1.05 * np.median(np.abs(steps - np.median(steps)))) if len(steps) else 0.0


def _plateaus(lags: Values) -> list[NDArray[np.intp]]:
    """The indices on each level that the lags hold in turn, without the strays."""
    tolerance = max(_FINEST, 4 * _scatter(lags))
    levels = np.unique(np.round(lags * 3 / tolerance)) * tolerance / 3
    closeness = (np.maximum(0, 1 - ((lag - levels) / tolerance) ** 4) for lag in lags)
    path = best_path(closeness, _FEWEST_BLOCKS - 0.5)
    held = np.flatnonzero(np.abs(lags - levels[path]) < tolerance)
    return [np.array(list(run)) for _, run in groupby(held, path.__getitem__)]


def _drift(track: LagTrack) -> tuple[float, bool]:
    """The slope that all plateaus share, and whether it is clearly a clock's: large enough, and constant."""
    times, lags = track.times[track.sure], track.lags[track.sure]
    if len(times) < 6:
        return 0.0, False
    gap = min(len(times) // 4, 16)
    slope = float(np.median((lags[gap:] - lags[:-gap]) / (times[gap:] - times[:-gap])))
    for _ in range(3):
        plateaus = _plateaus(lags - slope * times)
        slope = _common_slope(times, lags, plateaus)
    held = np.concatenate(plateaus)
    middle = np.median(held)
    halves = ([run[run <= middle] for run in plateaus], [run[run > middle] for run in plateaus])
    constant = all(abs(_common_slope(times, lags, half) - slope) < 0.5 * abs(slope) for half in halves)
    level = lags - slope * times
    residual = np.sqrt(np.mean(np.concatenate([level[run] - level[run].mean() for run in plateaus]) ** 2))
    longest = max(np.ptp(times[run]) for run in plateaus)
    # Over a few notes, a faint match moves with their pitch.
    is_thin = (
        longest < _FEW_NOTES_BLOCKS * BLOCK and np.median(track.scores[track.sure]) < _UNTRACKED_STRENGTH
    )
    large = abs(slope) * longest > max(_PHASE_REACH / 4 if is_thin else _FINEST, 5 * residual)
    return slope, bool(constant and large and len(held) > 0.6 * len(times))


def _common_slope(times: Values, lags: Values, plateaus: list[NDArray[np.intp]]) -> float:
    centred = [(times[run] - times[run].mean(), lags[run]) for run in plateaus if len(run)]
    return float(sum(time @ lag for time, lag in centred) / (sum(time @ time for time, _ in centred) or 1))


def _pieces(track: LagTrack, dry: Samples, wet: Samples) -> tuple[Piece, ...]:
    times, lags = track.times[track.sure], track.lags[track.sure]
    if not len(times):
        return (Piece(0, len(dry), float(np.median(track.lags))),)
    plateaus = _plateaus(lags)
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
        """A held note or an echo also fits at a second lag, but then the first goes on fitting. Other notes
        or a tone knob move the lag a little, but they change the response's shape too."""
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
            _template(self.dry, self.wet, *stretches[0], before.lag),
            _template(self.dry, self.wet, *stretches[1], after.lag),
        )[1]
        return abs(after.lag - before.lag) > _PHASE_REACH * (1 - likeness)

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
