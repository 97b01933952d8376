"""A song's tempo, beats and bar lines, from the onsets in its mix and the notes of its bass.

The period is the one at which the onsets best repeat, together with its bars and its divisions. Beats are
then followed by dynamic programming (Ellis 2007), and give way to an even grid if that fits about as well.
The weights were chosen on half of the songs that benchmarks/tempo.py renders; it reports on the other half.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, stft
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note

Floats = NDArray[np.float64]

_FRAME_RATE = 100
_RATE, _HOP, _WINDOW = 16_000, 160, 512
_EDGES = np.unique(np.geomspace(1, 250, 30).round().astype(int))  # bins: 31 Hz to 7.8 kHz
_REGISTERS = np.searchsorted(_EDGES * _RATE / _WINDOW, (150, 750, 4000))  # kick, snare, attack, cymbals
_EARLY_SECONDS = 0.005  # an onset raises a frame's level before it reaches the frame's middle
_SPREAD = hann(6)[1:]  # over frames: people do not play exactly in time

_TEMPOS = np.geomspace(55, 215, 546)  # a quarter of a percent apart
_USUAL_TEMPO, _OCTAVE_COST = 120, 2.4
_PASSAGE_FRAMES, _PASSAGE_HOP = 1600, 400
_CHANGE_COST, _DRIFT_COST = 15.0, 0.1
_TRIPLE_DOUBT = 0.1
_FLUTTER = 0.1  # what a held note's levels vary by, squared: less is no rhythm
_LEAST_FRAMES, _LEAST_REPEAT = 200, 0.05

# The weights of the four registers' onsets, and of a change of note in the bass.
_BEAT_WEIGHTS = np.array([0.8, 0.0, 1.0, 1.0, 1.2])
_DOWNBEAT_WEIGHTS = np.array([1.2, -1.1, 0.0, -1.0, 1.0])
_LEAST_ACCENT = 1.0  # in standard deviations
_TIGHTNESS = 300
_EVEN_ENOUGH = 0.85
_DRIFT_BEATS, _MOST_DRIFT_SECONDS = 8, 0.025
_SNAP_SECONDS = 0.02


class BandMeter:
    """Takes a song in mono blocks, and keeps its level in each band for each frame: 35 MB an hour."""

    def __init__(self, sample_rate: int) -> None:
        self._resampler = soxr.ResampleStream(sample_rate, _RATE, 1, quality="MQ")
        self._waiting = np.zeros(_WINDOW // 2, np.float32)
        self._levels = [np.zeros((0, len(_EDGES) - 1), np.float32)]

    def push(self, mono: Samples) -> None:
        self._waiting = np.concatenate([self._waiting, self._resampler.resample_chunk(mono)])
        if len(self._waiting) >= _WINDOW:
            magnitudes = np.abs(stft(self._waiting, hann(_WINDOW), _HOP))
            self._levels.append(np.add.reduceat(magnitudes, _EDGES, axis=1)[:, :-1])
            self._waiting = self._waiting[len(magnitudes) * _HOP :]

    def levels(self) -> Samples:
        return np.concatenate(self._levels)


def find_grid(
    levels: Samples, notes: Sequence[Note], tempo: float | None = None, beats_per_bar: int | None = None
) -> Grid | None:
    """From a `BandMeter`'s levels. None if nothing repeats, or nothing does at the given `tempo`."""
    if len(levels) < _LEAST_FRAMES or not levels.any():
        return None
    usual = levels.mean(axis=0)
    loudness = np.log1p(levels / (0.5 * usual + 0.05 * usual.mean()))
    rises = np.maximum(np.pad(loudness[1:], ((0, 1), (0, 0))) - np.pad(loudness[:-1], ((1, 0), (0, 0))), 0)
    pulses = _pulses(rises, _marks(notes, len(rises)))
    tempos = _tempos(pulses, beats_per_bar) if tempo is None else np.full(len(pulses), float(tempo))
    periods = 60 * _FRAME_RATE / tempos
    in_three, in_four = (
        np.mean(
            [pulse.repeat(period, count, 2 * count) for pulse, period in zip(pulses, periods, strict=True)]
        )
        for count in (3, 4)
    )
    if max(in_three, in_four) < _LEAST_REPEAT:
        return None
    beats_per_bar = beats_per_bar or (3 if in_three > in_four + _TRIPLE_DOUBT else 4)

    cues = _cues(rises, notes)
    accents = _standard(np.convolve(_BEAT_WEIGHTS @ cues, _SPREAD, "same"))
    beats = _even_beats(accents, float(np.median(periods)), is_exact=tempo is not None)
    if tempo is not None and _at(accents, beats).mean() < _LEAST_ACCENT:
        return None
    if tempo is None:
        centres = _PASSAGE_FRAMES / 2 + _PASSAGE_HOP * np.arange(len(periods))
        followed = _followed_beats(accents, np.interp(np.arange(len(accents)), centres, periods))
        if len(followed) > 2 * max(beats_per_bar, _DRIFT_BEATS) and not _keeps_to(beats, followed, accents):
            return _changing_grid(followed, _downbeat(followed, cues, loudness, beats_per_bar), beats_per_bar)
    return _even_grid(beats, _downbeat(beats, cues, loudness, beats_per_bar), beats_per_bar, tempo)


def _marks(notes: Sequence[Note], frames: int) -> Floats:
    starts = np.array([round((note.start_seconds - _EARLY_SECONDS) * _FRAME_RATE) for note in notes], int)
    return np.convolve(np.bincount(starts.clip(0, frames - 1), minlength=frames), _SPREAD, "same")


def _at(curve: Floats, places: ArrayLike) -> Floats:
    return np.asarray(np.interp(np.asarray(places, float), np.arange(len(curve)), curve, right=0))


def _standard(curve: Floats) -> Floats:
    return np.asarray((curve - curve.mean()) / (curve.std() or 1))


@dataclass(frozen=True)
class _Pulse:
    """How a passage repeats. Its autocorrelation tells of bars, and its spectrum of a beat's divisions.

    Either alone is misled by syncopation, into 2/3 or 4/3 of the tempo.
    """

    correlation: Floats  # by lag in frames: 1 for an exact repeat
    spectrum: Floats

    def repeat(self, periods: ArrayLike, *beats: float) -> Floats:
        return np.asarray(_at(self.correlation, np.multiply.outer(beats, periods)).mean(axis=0))

    def salience(self, periods: Floats, beats_per_bar: int | None) -> Floats:
        def lines(*weighted: tuple[float, float]) -> Floats:
            size = 2 * (len(self.spectrum) - 1)
            return np.asarray(sum(w * _at(self.spectrum, rate * size / periods) for rate, w in weighted))

        counts = {beats_per_bar: 0.0} if beats_per_bar else {4: 0.0, 3: _TRIPLE_DOUBT}
        bars = np.max([self.repeat(periods, n, 2 * n) - doubt for n, doubt in counts.items()], axis=0)
        divided = np.maximum(lines((2, 1.5), (4, 4.5)), lines((1, 2), (3, 3)))
        best = max(float(self.correlation[25:].max()), 1e-6)
        repeats = 4 * (self.repeat(periods, 1, 2) + bars) / best
        usual = -_OCTAVE_COST * np.log2(60 * _FRAME_RATE / periods / _USUAL_TEMPO) ** 2
        return np.asarray((repeats + lines((0.5, 1.5), (1, 1)) + divided + usual) * min(1, 4 * best))


def _pulses(rises: Samples, marks: Floats) -> list[_Pulse]:
    pulses, half = [], _PASSAGE_FRAMES // 2
    blur = np.abs(fft.rfft(_SPREAD / _SPREAD.sum(), 2 * _PASSAGE_FRAMES)) ** 2
    for start in range(0, max(1, len(rises) - _PASSAGE_FRAMES + _PASSAGE_HOP), _PASSAGE_HOP):
        span = slice(start, start + _PASSAGE_FRAMES)
        passage = np.vstack([rises[span].T, marks[span]], dtype=np.float32)
        spectra = fft.rfft(passage - passage.mean(axis=1, keepdims=True), 2 * _PASSAGE_FRAMES)
        products = fft.irfft(np.square(np.abs(spectra)).sum(axis=0) * blur)[:_PASSAGE_FRAMES]
        overlap = np.maximum(1 - np.arange(_PASSAGE_FRAMES) / passage.shape[1], 0.5)
        correlation = products / overlap / (products[0] + _FLUTTER * passage.shape[1])
        spectrum = np.sqrt(fft.rfft(correlation[:half] * hann(2 * half)[half:], 8192).real.clip(1e-12))
        pulses.append(_Pulse(correlation, spectrum / spectrum[30:1200].max()))
    return pulses


def _tempos(pulses: Sequence[_Pulse], beats_per_bar: int | None) -> Floats:
    """One for each passage, by Viterbi's algorithm. A tempo may drift, but needs good reason to jump."""
    periods, steps = 60 * _FRAME_RATE / _TEMPOS, np.arange(len(_TEMPOS))
    costs = np.minimum(_DRIFT_COST * np.abs(steps - steps[:, None]), _CHANGE_COST)
    # A passage in half time or double time is in the same tempo.
    costs[np.abs(np.abs(np.log2(_TEMPOS / _TEMPOS[:, None])) - 1) < 0.2] *= 10
    totals, came_from = np.zeros(len(steps)), []
    for pulse in pulses:
        paths = totals - costs
        came_from.append(paths.argmax(axis=1))
        totals = paths[steps, came_from[-1]] + pulse.salience(periods, beats_per_bar)
    path = [int(totals.argmax())]
    for links in came_from[:0:-1]:
        path.append(int(links[path[-1]]))
    return _TEMPOS[path[::-1]]


def _cues(rises: Samples, notes: Sequence[Note]) -> Floats:
    changes = [
        note
        for before, note in zip([None, *notes], notes, strict=False)
        if before is None or (note.pitch - before.pitch) % 12
    ]
    registers = [bands.mean(axis=1) for bands in np.split(rises, _REGISTERS, axis=1)]
    return np.array([_standard(cue) for cue in (*registers, _marks(changes, len(rises)))])


def _even_beats(accents: Floats, period: float, is_exact: bool) -> Floats:
    """The frames of the best even grid near `period`. A whole number of beats a minute wins if it fits."""
    if not is_exact:
        size = fft.next_fast_len(16 * len(accents), real=True)
        power = np.abs(fft.rfft(accents.astype(np.float32), size)) ** 2
        rates = np.arange(0.985 / period, 1.015 / period, 0.25 / size)
        best = rates[np.argmax(sum(_at(power, count * size * rates) for count in (1, 2, 3, 4)))]
        tempo = 60 * _FRAME_RATE * best
        slip_seconds = abs(round(tempo) / tempo - 1) * len(accents) / 2 / _FRAME_RATE
        period = 60 * _FRAME_RATE / (round(tempo) if slip_seconds < _SNAP_SECONDS else tempo)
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
    return np.array(beats[::-1], np.float64)


def _keeps_to(even: Floats, followed: Floats, accents: Floats) -> bool:
    """Loose playing scatters about an even grid, and a changing tempo leaves it for bars on end.

    Judged on eighths, since the follower may cross to the off-beats for a while.
    """
    even_fit, followed_fit = (
        _at(accents, np.append(beats, (beats[1:] + beats[:-1]) / 2)).mean() for beats in (even, followed)
    )
    eighth = (even[1] - even[0]) / 2
    late = (followed - even[0] + eighth / 2) % eighth - eighth / 2
    drift = np.convolve(late, np.ones(_DRIFT_BEATS) / _DRIFT_BEATS, "valid") / _FRAME_RATE
    return bool(
        even_fit > _EVEN_ENOUGH * followed_fit or np.percentile(np.abs(drift), 80) < _MOST_DRIFT_SECONDS
    )


def _downbeat(beats: Floats, cues: Floats, loudness: Samples, beats_per_bar: int) -> int:
    """The first beat that starts a bar: with a kick and no snare, a new note, and a new sound."""
    sums, frames = loudness.cumsum(axis=0), beats.astype(int)

    def change(span: int) -> Samples:
        before, here, after = (sums[(frames + shift).clip(0, len(sums) - 1)] for shift in (-span, 0, span))
        return np.asarray(after - 2 * here + before)

    louder, different = change(10).mean(axis=1), np.abs(change(int(np.diff(beats).mean()))).mean(axis=1)
    scores = _at(_DOWNBEAT_WEIGHTS @ cues, beats) + _standard(louder) + _standard(different)
    return int(np.bincount(np.arange(len(beats)) % beats_per_bar, scores - scores.mean()).argmax())


def _even_grid(beats: Floats, downbeat: int, beats_per_bar: int, tempo: float | None) -> Grid:
    period = (beats[1] - beats[0]) / _FRAME_RATE
    seconds = beats[downbeat] / _FRAME_RATE + _EARLY_SECONDS
    if abs(lead := (seconds + period / 2) % period - period / 2) < _SNAP_SECONDS:
        seconds -= lead  # it was exported from a beat, and so needs one tempo only
    return Grid.steady(tempo or round(60 / float(period), 4), float(seconds), beats_per_bar)


def _changing_grid(beats: Floats, downbeat: int, beats_per_bar: int) -> Grid:
    """A tempo for each bar. Each bar line is averaged with the beats beside it, which steadies it."""
    seconds = beats / _FRAME_RATE + _EARLY_SECONDS
    seconds[1:-1] += (np.diff(seconds, 2) / 3).clip(-0.01, 0.01)
    kept = np.unique([0, *range(downbeat, len(beats), beats_per_bar), len(beats) - 1])
    tempo = round(
        60 * beats_per_bar / float(np.median(seconds[beats_per_bar:] - seconds[:-beats_per_bar])), 1
    )
    numbers, times = tuple((kept - downbeat).tolist()), tuple(seconds[kept].tolist())
    return Grid(tempo, numbers, times, beats_per_bar).from_first_bar()
