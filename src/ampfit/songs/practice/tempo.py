"""A song's tempo, beats and bar lines, from how likely each moment is to be a beat and to start a bar.

The period is the one at which the beats best repeat. They are then followed by dynamic programming
(Ellis 2007), and give way to an even grid if that fits about as well.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann
from ampfit.songs.inference.beats import FRAME_RATE, beats_and_bar_lines, rises
from ampfit.synth.grid import Grid

Floats = NDArray[np.float64]

_SPREAD = hann(6)[1:]  # over frames: people do not play exactly in time
_TEMPOS = np.geomspace(55, 215, 546)  # a quarter of a percent apart
_PASSAGE_FRAMES, _PASSAGE_HOP = 1600, 400
_BLUR = np.abs(fft.rfft(_SPREAD / _SPREAD.sum(), 2 * _PASSAGE_FRAMES)) ** 2
_CHANGE_COST, _DRIFT_COST = 1.5, 0.01
_TRIPLE_DOUBT = 1.1  # bars of three must fit this much better than bars of four
_FLUTTER, _BEAT_FLUTTER = 0.1, 0.005  # what the curves vary by in a held note, squared: less is no rhythm
_LEAST_FRAMES, _LEAST_REPEAT = 200, 0.05
_LEAST_ACCENT = 1.0  # in standard deviations
_TIGHTNESS = 150
_EVEN_ENOUGH = 0.85
_DRIFT_BEATS, _MOST_DRIFT_SECONDS = 8, 0.025
_SNAP_SECONDS = 0.02


def find_grid(levels: Samples, tempo: float | None = None, beats_per_bar: int | None = None) -> Grid | None:
    """From a `BandMeter`'s levels. None if nothing repeats, or nothing does at the given `tempo`."""
    if len(levels) < _LEAST_FRAMES or not levels.any():
        return None
    beat, bar_line = beats_and_bar_lines(levels).astype(np.float64)
    starts = range(0, max(1, len(beat) - _PASSAGE_FRAMES + _PASSAGE_HOP), _PASSAGE_HOP)
    passages = [slice(start, start + _PASSAGE_FRAMES) for start in starts]
    tempos = _tempos([beat[each] for each in passages]) if tempo is None else np.full(len(starts), tempo)
    periods, onsets = 60 * FRAME_RATE / tempos, rises(levels)
    counts = (beats_per_bar,) if beats_per_bar else (4, 3)
    # The network finds beats even in noise, so the sound itself must repeat, after a bar and after two.
    repeats = [
        _at(_correlation(onsets[each], _FLUTTER), period * np.outer(counts, (1, 2))).mean(axis=1)
        for each, period in zip(passages, periods, strict=True)
    ]
    if np.mean(repeats, axis=0).max() < _LEAST_REPEAT:
        return None

    accents = (beat - beat.mean()) / beat.std()
    beats = _even_beats(accents, float(np.median(periods)), is_exact=tempo is not None)
    if tempo is not None and _at(accents, beats).mean() < _LEAST_ACCENT:
        return None
    if tempo is None:
        centres = _PASSAGE_FRAMES / 2 + np.array(starts)
        followed = _followed_beats(accents, np.interp(np.arange(len(accents)), centres, periods))
        if len(followed) > 2 * max(*counts, _DRIFT_BEATS) and not _keeps_to(beats, followed, accents):
            return _changing_grid(followed, *_bars(followed, bar_line, counts))
    return _even_grid(beats, *_bars(beats, bar_line, counts), tempo)


def _at(curve: Floats, places: ArrayLike) -> Floats:
    return np.asarray(np.interp(np.asarray(places, float), np.arange(len(curve)), curve, right=0))


def _correlation(curves: Floats | Samples, flutter: float) -> Floats:
    """Of (frames, curves) with themselves, by lag in frames: 1 for an exact repeat."""
    spectra = fft.rfft(curves - curves.mean(axis=0), 2 * _PASSAGE_FRAMES, axis=0)
    products = fft.irfft(np.square(np.abs(spectra)).sum(axis=1) * _BLUR)[:_PASSAGE_FRAMES]
    overlap = np.maximum(1 - np.arange(_PASSAGE_FRAMES) / len(curves), 0.5)
    return np.asarray(products / overlap / (products[0] + flutter * len(curves)))


def _salience(beat: Floats) -> Floats:
    """Of each tempo. The beats repeat at half their tempo too, and their spectrum has a line at twice it, but
    only the tempo itself has both."""
    correlation, periods = _correlation(beat[:, None], _BEAT_FLUTTER), 60 * FRAME_RATE / _TEMPOS
    half = _PASSAGE_FRAMES // 2
    spectrum = fft.rfft(correlation[:half] * hann(2 * half)[half:], 8192).real.clip(1e-12) ** 0.25
    repeats = _at(correlation, np.outer((1, 2, 4), periods)).mean(axis=0).clip(0)
    return np.asarray(repeats * _at(spectrum, 8192 / periods) / spectrum[30:1200].max())


def _tempos(passages: list[Floats]) -> Floats:
    """One for each passage, by Viterbi's algorithm. A tempo may drift, but needs good reason to jump."""
    steps = np.arange(len(_TEMPOS))
    costs = np.minimum(_DRIFT_COST * np.abs(steps - steps[:, None]), _CHANGE_COST)
    # A passage in half time or double time is in the same tempo.
    costs[np.abs(np.abs(np.log2(_TEMPOS / _TEMPOS[:, None])) - 1) < 0.2] *= 10
    totals, came_from = np.zeros(len(steps)), []
    for beat in passages:
        paths = totals - costs
        came_from.append(paths.argmax(axis=1))
        totals = paths[steps, came_from[-1]] + _salience(beat)
    path = [int(totals.argmax())]
    for links in came_from[:0:-1]:
        path.append(int(links[path[-1]]))
    return _TEMPOS[path[::-1]]


def _even_beats(accents: Floats, period: float, is_exact: bool) -> Floats:
    """The frames of the best even grid near `period`. A whole number of beats a minute wins if it fits."""
    if not is_exact:
        size = fft.next_fast_len(16 * len(accents), real=True)
        power = np.abs(fft.rfft(accents.astype(np.float32), size)) ** 2
        rates = np.arange(0.985 / period, 1.015 / period, 0.25 / size)
        best = rates[np.argmax(sum(_at(power, count * size * rates) for count in (1, 2, 3, 4)))]
        tempo = 60 * FRAME_RATE * best
        slip_seconds = abs(round(tempo) / tempo - 1) * len(accents) / 2 / FRAME_RATE
        period = 60 * FRAME_RATE / (round(tempo) if slip_seconds < _SNAP_SECONDS else tempo)
    grids = np.arange(0, period, 0.2)[:, None] + period * np.arange(max(2, len(accents) / period))
    return np.asarray(grids[_at(accents, grids).sum(axis=1).argmax()])


def _followed_beats(accents: Floats, periods: Floats) -> Floats:
    """The frames that are most accented, at the least cost for straying from each frame's period."""
    reach = int(2 * periods.max())
    totals, came_from = np.zeros(reach + len(accents)), np.zeros(len(accents), int)
    start = 0
    while start < len(accents):
        # No beat follows another by less than half a period, so that many frames can be done at once.
        gaps = np.arange(int(periods[start] / 2), int(2 * periods[start]))
        frames = np.arange(start, min(start + gaps[0], len(accents)))
        paths = totals[reach + frames[:, None] - gaps] - _TIGHTNESS * np.log(gaps / periods[start]) ** 2
        came_from[frames] = frames - gaps[paths.argmax(axis=1)]
        totals[reach + frames] = paths.max(axis=1) + accents[frames]
        start += gaps[0]
    last = min(int(periods[-1]), len(accents))
    beats = [len(accents) - last + int(totals[-last:].argmax())]
    while came_from[beats[-1]] >= 0:
        beats.append(int(came_from[beats[-1]]))
    # The cost holds the path back where the tempo jumps, so each beat moves to a peak that is close by.
    near = (np.array(beats[::-1])[:, None] + np.arange(-2, 3)).clip(0, len(accents) - 1)
    return np.asarray(near[np.arange(len(near)), accents[near].argmax(axis=1)], np.float64)


def _keeps_to(even: Floats, followed: Floats, accents: Floats) -> bool:
    """Loose playing scatters about an even grid, and a changing tempo leaves it for bars on end.

    Judged on eighths, since the follower may cross to the off-beats for a while.
    """
    even_fit, followed_fit = (
        _at(accents, np.append(beats, (beats[1:] + beats[:-1]) / 2)).mean() for beats in (even, followed)
    )
    eighth = (even[1] - even[0]) / 2
    late = (followed - even[0] + eighth / 2) % eighth - eighth / 2
    drift = np.convolve(late, np.ones(_DRIFT_BEATS) / _DRIFT_BEATS, "valid") / FRAME_RATE
    return bool(
        even_fit > _EVEN_ENOUGH * followed_fit or np.percentile(np.abs(drift), 80) < _MOST_DRIFT_SECONDS
    )


def _bars(beats: Floats, bar_line: Floats, counts: tuple[int, ...]) -> tuple[int, int]:
    """The first beat that starts a bar, and the beats in a bar."""
    likely, best = _at(bar_line, beats), []
    for count in counts:
        means = [likely[first::count].mean() for first in range(min(count, len(beats)))]
        best.append((max(means) / (_TRIPLE_DOUBT if count == 3 else 1), int(np.argmax(means)), count))
    return max(best)[1:]


def _even_grid(beats: Floats, downbeat: int, beats_per_bar: int, tempo: float | None) -> Grid:
    period = (beats[1] - beats[0]) / FRAME_RATE
    seconds = beats[downbeat] / FRAME_RATE
    if abs(lead := (seconds + period / 2) % period - period / 2) < _SNAP_SECONDS:
        seconds -= lead  # it was exported from a beat, and so needs one tempo only
    return Grid.steady(tempo or round(60 / float(period), 4), float(seconds), beats_per_bar)


def _changing_grid(beats: Floats, downbeat: int, beats_per_bar: int) -> Grid:
    """A tempo for each bar. Each bar line is averaged with the beats beside it, which steadies it."""
    seconds = beats / FRAME_RATE
    seconds[1:-1] += (np.diff(seconds, 2) / 3).clip(-0.01, 0.01)
    kept = np.unique([0, *range(downbeat, len(beats), beats_per_bar), len(beats) - 1])
    tempo = round(
        60 * beats_per_bar / float(np.median(seconds[beats_per_bar:] - seconds[:-beats_per_bar])), 1
    )
    numbers, times = tuple((kept - downbeat).tolist()), tuple(seconds[kept].tolist())
    return Grid(tempo, numbers, times, beats_per_bar).from_first_bar()
