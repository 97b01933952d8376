"""The timing of a take's wet signal against its dry one: the lag, the clock drift and any jumps."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.capture.align.jumps import (
    FEWEST_BLOCKS,
    FINEST,
    PHASE_REACH,
    Piece,
    find_pieces,
    find_plateaus,
    scatter_of,
    template_of,
)
from ampfit.capture.align.lags import (
    BLOCK,
    TEMPLATE_REACH,
    LagTrack,
    follow,
    lag_of_attacks,
    lag_of_sweeps,
    match_as_a_whole,
)
from ampfit.capture.modulation import Modulation, find_modulation, find_slow_modulation
from ampfit.capture.spectra import LOW_RATE, Values, correlate, damped, excerpt, is_sweeps, whitened
from ampfit.dsp.resampling import resample

_FEW_NOTES_BLOCKS = 32
_STRAY_BLOCKS = 24
_SAME_LAG = LOW_RATE // 50  # 20 ms: room for another buffer size
_UNTRACKED_STRENGTH = 10.0
_SHARED_DEVIATIONS = 6.0  # other playing through the same device reaches about 3


@dataclass(frozen=True)
class Timeline:
    """`drift` is the wet clock's excess rate. The lags hold once it is removed, and refer to `template`.

    `strength` is a typical block's score, and `scatter` the deviation of its lag. `stray` is the
    longest stretch in which the wet signal plays something else. `modulation` is set if it kept the lag
    from being followed. `is_doubtful` means that the signals are only weakly related.
    """

    related: bool
    drift: float
    pieces: tuple[Piece, ...]
    template: Samples
    strength: float
    scatter: float
    stray: Piece | None = None
    modulation: Modulation | None = None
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
    if playing.sum() < FEWEST_BLOCKS or not _is_related(track, playing, strength):
        return Timeline(False, 0.0, (Piece(0, len(dry), 0.0),), track.template, strength, 0.0)
    drift, is_clear = _drift(track)
    if is_clear:
        # Drift blurs each block's lag, so measure what is left once most of it is gone.
        drift += _drift(follow(dry, without_drift(wet, drift)))[0]
        wet = without_drift(wet, drift)
        track = follow(dry, wet)
    pieces = find_pieces(track, dry, wet)
    scatter, stray = scatter_of(track.lags[track.sure]), _stray(track, playing)
    timeline = Timeline(True, drift if is_clear else 0.0, pieces, track.template, strength, scatter, stray)
    if is_clear:
        return timeline
    lags = np.array([piece.lag for piece in pieces])
    if 0 < np.ptp(lags) < 2 * PHASE_REACH:  # a slow flanger or phaser looks like small jumps
        whole = Piece(0, len(dry), timeline.longest.lag)
        if modulation := find_slow_modulation([(dry_low, excerpt(wet_low, round(whole.lag), len(dry_low)))]):
            return replace(timeline, pieces=(whole,), modulation=modulation)
    is_held = np.mean(np.abs(track.lags[playing] - lags[0]) < PHASE_REACH) > 0.8
    is_sure = len(pieces) == 1 and is_held and playing.sum() > _FEW_NOTES_BLOCKS
    return timeline if is_sure else _correct_held_note_lags(timeline, dry_low, wet_low)


def _correct_held_note_lags(timeline: Timeline, dry_low: Samples, wet_low: Samples) -> Timeline:
    """Through high gain, a held note can match best at a wrong lag. If the lag of the whole take also fits
    those pieces, it replaces theirs."""
    whole = match_as_a_whole(dry_low, wet_low)
    outliers = [piece for piece in timeline.pieces if abs(piece.lag - whole.lag) > PHASE_REACH]
    if not (outliers and (whole.stands_out or whole.fits_the_attacks)):
        return timeline
    dry, wet = damped(whitened(dry_low)), damped(whitened(wet_low))

    def fit(start: int, length: int, lag: float) -> float:
        return float(np.abs(correlate(dry, wet, start, length, round(lag), 4)).max())

    if len(timeline.pieces) == 1:  # the direct sound before a loud echo fits less well, but throughout
        third = len(dry) // 3
        lags = outliers[0].lag, whole.lag
        own, other = (min(fit(part * third, third, lag) for part in range(3)) for lag in lags)
        is_wrong = own < 0.6 * other
    else:
        is_wrong = all(
            fit(one.start, one.length, whole.lag) > max(5, 0.5 * fit(one.start, one.length, one.lag))
            for one in outliers
        )
    if not is_wrong:
        return timeline
    return replace(_at_one_lag(dry_low, wet_low, whole.lag), strength=timeline.strength)


def faint_timeline(dry_low: Samples, wet_low: Samples) -> Timeline | None:
    """For a take that matches only as a whole. Doubtful unless the lag stands out and fits the attacks."""
    whole = match_as_a_whole(dry_low, wet_low)
    if is_sweeps(dry_low) or not (whole.stands_out or whole.fits_the_attacks):
        return None
    is_sure = whole.stands_out and whole.fits_the_attacks
    return replace(_at_one_lag(dry_low, wet_low, whole.lag), is_doubtful=not is_sure)


def without_chance_matches(timelines: list[Timeline]) -> list[Timeline]:
    """Where at least half the takes match surely, a doubtful one must have the lag of one of those."""
    sure = np.array([one.longest.lag for one in timelines if one.related and not one.is_doubtful])
    if 2 * len(sure) < len(timelines):
        return timelines
    return [
        replace(one, related=False, is_doubtful=False)
        if one.is_doubtful and np.abs(sure - one.longest.lag).min() > _SAME_LAG
        else one
        for one in timelines
    ]


def _at_one_lag(dry_low: Samples, wet_low: Samples, lag: int) -> Timeline:
    template = template_of(damped(whitened(dry_low)), damped(whitened(wet_low)), 0, len(dry_low), lag)
    return replace(_steady(len(dry_low), lag), template=template, strength=1.0)


def modulated_timeline(dry_low: Samples, wet_low: Samples) -> Timeline | None:
    """A vibrato hides the waveforms' match. Modulation shows that they are related all the same."""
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
    """The match must be very strong, or hold one lag that beats the others. Another performance seldom holds
    a lag, and a ringing chord holds many."""
    lags, sure = track.lags[playing], track.sure[playing]
    gap = 2 if len(lags) < 12 else 4  # further apart than most notes last
    steady = (np.abs(lags[gap:] - lags[:-gap]) < 2.2 * gap) & sure[gap:] & sure[:-gap]
    return bool(strength > 14 or (track.contrast > 1.3 and (steady.mean() > 0.4 or strength > 9)))


def _stray(track: LagTrack, playing: NDArray[np.bool_]) -> Piece | None:
    """Several seconds of playing that match no better than chance, in a take that matches well elsewhere."""
    sounding = np.flatnonzero(playing & (track.scores > 1))
    if len(sounding) < 2 * _STRAY_BLOCKS or np.quantile(track.scores[sounding], 0.9) < 12:
        return None
    lags, scores = track.lags[sounding], track.scores[sounding]
    matches = (scores > 9) | ((np.abs(lags - np.roll(lags, 4)) < 1) & (scores > 5))
    lost = np.flatnonzero(np.convolve(matches, np.ones(_STRAY_BLOCKS), "valid") <= 1)
    if not len(lost):
        return None
    run = max(np.split(lost, np.flatnonzero(np.diff(lost) > _STRAY_BLOCKS) + 1), key=len)
    return Piece(
        int(sounding[run[0] + 1]) * BLOCK, int(sounding[run[-1] + _STRAY_BLOCKS - 1] + 1) * BLOCK, 0.0
    )


def _drift(track: LagTrack) -> tuple[float, bool]:
    """The slope that all plateaus share, and whether it is clearly a clock's: large enough, and constant."""
    times, lags = track.times[track.sure], track.lags[track.sure]
    if len(times) < 6:
        return 0.0, False
    gap = min(len(times) // 4, 16)
    slope = float(np.median((lags[gap:] - lags[:-gap]) / (times[gap:] - times[:-gap])))
    for _ in range(3):
        plateaus = find_plateaus(lags - slope * times)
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
    large = abs(slope) * longest > max(PHASE_REACH / 4 if is_thin else FINEST, 5 * residual)
    return slope, bool(constant and large and len(held) > 0.6 * len(times))


def _common_slope(times: Values, lags: Values, plateaus: list[NDArray[np.intp]]) -> float:
    centred = [(times[run] - times[run].mean(), lags[run]) for run in plateaus if len(run)]
    return float(sum(time @ lag for time, lag in centred) / (sum(time @ time for time, _ in centred) or 1))
