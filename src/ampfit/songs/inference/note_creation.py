"""From a transcriber's activations to notes. A decoder keeps only a little of each chunk that it is given."""

from bisect import bisect
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ampfit.songs.inference.features import Activations, expanded
from ampfit.synth.notes import Note

Curve = NDArray[Any]

_SOUNDING, _ONSET, _PRESENT = 0.3, 0.45, 0.8  # probabilities
_FAINT_ONSET = 0.25  # enough if the pitch also changes
_CONFIDENT, _CONFIDENT_LINE = 0.6, 0.9  # a note's mean salience; a passage's upper quartile
_NEARBY_SECONDS, _PERSISTENT_SHARE = 2.0, 0.45
_PASSAGE_SECONDS = 12.0  # as long as the takes on which these thresholds were chosen
_SHORTEST_FRAMES = 3
_SHORTEST_SWELL_SECONDS, _HIDDEN_SECONDS = 0.15, 0.2  # of a note without an onset
_LEAP_COST, _GLIDE_COST = 9.0, 0.25  # in nats; a glide's is for each bin
_BLOCK, _BLOCK_OVERLAP = 64, 24  # frames
_FASTEST_GLIDE = 2.2  # semitones a frame
_LEAST_BEND, _WIDEST_BEND, _BEND_TOLERANCE = 0.7, 12, 0.12  # semitones
_LOUD_VELOCITY = 0.85


@dataclass
class _Decoder:
    hop_seconds: float
    _kept: list[tuple[int, Curve]] = field(default_factory=list)

    def _joined(self) -> Curve:
        """(..., frames), with zeros where the song was silent."""
        first, last = self._kept[-1]
        joined = np.zeros((*last.shape[:-1], first + last.shape[-1]), last.dtype)
        for first, piece in self._kept:
            joined[..., first : first + piece.shape[-1]] = piece
        return joined


class LineDecoder(_Decoder):
    """One note at a time. A change of pitch without an onset is a bend."""

    _is_judged = False

    def add(self, activations: Activations, own: slice, first_frame: int, gain: float) -> None:
        onset = activations.onset.max(axis=0)
        path, frames = _likeliest_path(activations.salience, onset), np.arange(len(onset))
        loudness = gain * expanded(activations.level[path, frames])
        salience = _where_present(activations).max(axis=0)
        curves = np.stack([activations.pitch_near(path), salience, onset, loudness])
        self._is_judged = activations.presence is not None
        self._kept.append((first_frame, curves[:, own].astype(np.float32)))

    def notes(self, seconds: float) -> tuple[list[Note], float]:
        """The notes, and the song's offset from A = 440 Hz in semitones."""
        if not self._kept:
            return [], 0.0
        pitch, salience, onset, loudness = self._joined()
        passage_frames = round(_PASSAGE_SECONDS / self.hop_seconds)
        plays = salience > 0 if self._is_judged else _where_it_plays(salience, passage_frames)
        tuning = float(np.angle(np.sum(plays * salience**4 * np.exp(2j * np.pi * pitch))) / (2 * np.pi))
        notes, confidences = list[Note](), list[float]()
        for first, end, start in _spans(
            salience, onset, _peaks(onset, _ONSET) | _steps(pitch, onset), _SOUNDING
        ):
            for head, tail in _between_leaps(pitch, first, end):
                began = max(0, start if head == first else head - 0.5) * self.hop_seconds
                held = min((tail - 0.5) * self.hop_seconds, seconds) - began
                times = np.arange(head, tail) * self.hop_seconds - began
                key, bends = _key_and_bends(pitch[head:tail] - tuning, salience[head:tail], times)
                note = Note(began, held, key, float(loudness[head:tail][:8].max()), bends=bends)
                has_onset = onset[max(0, head - 2) : head + 3].max() > _FAINT_ONSET
                if not has_onset and notes and _continues(notes[-1], note):
                    notes[-1] = replace(notes[-1], held_seconds=note.end_seconds - notes[-1].start_seconds)
                elif plays[head:tail].any() and (has_onset or held > _SHORTEST_SWELL_SECONDS):
                    notes.append(note)
                    confidences.append(float(salience[head:tail].mean()))
        notes = _with_velocities(_without_overlaps(_without_isolated_guesses(notes, confidences)))
        return notes, tuning if notes else 0.0


class ChordDecoder(_Decoder):
    """Any number of notes at a time, each on its own semitone."""

    _lowest = 0

    def add(self, activations: Activations, own: slice, first_frame: int, gain: float) -> None:
        level = activations.level + 0.5 * np.log(gain)
        maps = np.stack([_where_present(activations), activations.onset, level])[..., own]
        semitones = maps.reshape(3, -1, activations.bins_a_semitone, maps.shape[-1]).max(axis=2)
        self._kept.append((first_frame, semitones.astype(np.float16)))
        self._lowest = round(activations.lowest)

    def notes(self, seconds: float) -> tuple[list[Note], float]:
        notes = []
        for key, maps in enumerate(self._joined().swapaxes(0, 1) if self._kept else (), self._lowest):
            salience, onset, level = maps.astype(np.float32)
            for first, end, start in _spans(salience, onset, _peaks(onset, _ONSET), 0.5):
                began = max(0, start) * self.hop_seconds
                held = min((end - 0.5) * self.hop_seconds, seconds) - began
                notes.append(Note(began, held, key, float(np.exp(2 * level[first:end][:8].max()))))
        return _with_velocities(sorted(notes, key=lambda note: note.start_seconds)), 0.0


def _where_present(activations: Activations) -> Curve:
    return activations.salience * (1 if activations.presence is None else activations.presence > _PRESENT)


def _likeliest_path(salience: Curve, onset: Curve) -> NDArray[np.intp]:
    """Viterbi decoding: a bin for each frame. The pitch glides cheaply, and leaps cheaply only at an onset.

    A loop over every frame would be slow, so overlapping blocks of frames are followed side by side.
    """
    starts, inside = np.arange(0, len(onset), _BLOCK), np.arange(-_BLOCK_OVERLAP, _BLOCK + _BLOCK_OVERLAP)
    frames = np.clip(inside[:, None] + starts, 0, len(onset) - 1)
    scores = np.ascontiguousarray(np.log(salience + 0.02)[:, frames].swapaxes(0, 1))  # steps, bins, blocks
    leaps = _LEAP_COST * np.clip(1 - np.maximum(onset, np.roll(onset, 1)) / _ONSET, 0.05, 1)[frames]
    for before, now, leap in zip(scores, scores[1:], leaps[1:], strict=False):
        reached = np.maximum(before, before.max(axis=0) - leap)
        for reach in (1, 2):
            np.maximum(reached[reach:], reached[:-reach] - reach * _GLIDE_COST, out=reached[reach:])
            np.maximum(reached[:-reach], reached[reach:] - reach * _GLIDE_COST, out=reached[:-reach])
        now += reached
    away = np.abs(np.subtract.outer(*2 * [np.arange(len(salience), dtype=np.float32)]))
    glides = np.where(away <= 3, _GLIDE_COST * away, np.inf)
    path = np.tile(scores[-1].argmax(axis=0), (len(scores), 1))
    for step in range(len(scores) - 1, _BLOCK_OVERLAP, -1):
        path[step - 1] = (scores[step - 1] - np.minimum(glides[path[step]].T, leaps[step])).argmax(axis=0)
    return path[_BLOCK_OVERLAP:-_BLOCK_OVERLAP].T.ravel()[: len(onset)]


def _peaks(curve: Curve, least: float) -> NDArray[np.bool_]:
    padded = np.pad(curve, 2)
    before, after = np.maximum(padded[:-4], padded[1:-3]), np.maximum(padded[3:-1], padded[4:])
    return np.asarray((curve > least) & (curve > before) & (curve >= after))


def _steps(pitch: Curve, onset: Curve) -> NDArray[np.bool_]:
    """Faint onsets at which the pitch moves to another semitone."""
    padded = np.pad(pitch, 2, mode="edge")
    return np.asarray(_peaks(onset, _FAINT_ONSET) & (np.abs(padded[4:] - padded[:-4]) > _LEAST_BEND))


def _spans(
    salience: Curve, onset: Curve, onseted: NDArray[np.bool_], least: float
) -> list[tuple[int, int, float]]:
    """Each note's first frame, the frame after its last, and its start between frames."""
    sounding = salience > least
    padded = np.pad(sounding, 1)
    sounding |= padded[:-2] & padded[2:]
    for delay in (2, 1):  # a note may take a moment to sound after its onset
        for frame in np.flatnonzero(onseted[:-delay] & sounding[delay:]):
            sounding[frame : frame + delay] = True
    edges = np.flatnonzero(np.diff(sounding, prepend=False, append=False) | np.append(onseted, False))
    around, spans = np.pad(onset, 1), []
    for first, end in pairwise(edges.tolist()):
        if sounding[first] and end - first >= _SHORTEST_FRAMES:
            before, at, after = around[first : first + 3].tolist()
            spans.append(
                (first, end, first + ((after - before) / (before + at + after) if onseted[first] else -0.5))
            )
    return spans


def _between_leaps(pitch: Curve, first: int, end: int) -> list[tuple[int, int]]:
    """A span is cut where the pitch moves faster than a hand slides, unless a piece would be too short."""
    cuts = [first]
    for frame in (first + 1 + np.flatnonzero(np.abs(np.diff(pitch[first:end])) > _FASTEST_GLIDE)).tolist():
        if min(frame - cuts[-1], end - frame) > _SHORTEST_FRAMES:
            cuts.append(frame)
    return list(pairwise([*cuts, end]))


def _key_and_bends(
    pitch: Curve, salience: Curve, times: Curve
) -> tuple[int, tuple[tuple[float, float], ...]]:
    """The key is the first semitone that the note rests on."""
    order = np.argsort(pitch)
    usual = float(pitch[order[np.searchsorted(np.cumsum(salience[order]), salience.sum() / 2)]])
    pitch, times = pitch[2:-2], times[2:-2]  # the ends belong partly to the neighbours
    if (
        len(pitch) < 4
        or np.sum(np.abs(pitch - usual) > _LEAST_BEND) < 3
        or np.abs(np.diff(pitch)).max() > _FASTEST_GLIDE
    ):
        return round(usual), ()
    keys = np.round(pitch)
    resting = np.flatnonzero((keys[:-2] == keys[1:-1]) & (keys[1:-1] == keys[2:]))
    key = int(keys[resting[0] if len(resting) else 0])
    bend = np.clip(pitch - key, -_WIDEST_BEND, _WIDEST_BEND)
    return key, tuple((float(times[index]), float(bend[index])) for index in _corners(bend))


def _corners(curve: Curve) -> list[int]:
    """The fewest points that follow it closely, by Douglas and Peucker's method."""
    corners = [0, len(curve) - 1]
    while True:
        miss = np.abs(curve - np.interp(np.arange(len(curve)), corners, curve[corners]))
        if miss.max() <= _BEND_TOLERANCE:
            return corners
        corners = sorted([*corners, int(miss.argmax())])


def _continues(last: Note, note: Note) -> bool:
    """Whether `note` is the rest of `last`, which something louder hid for a moment."""
    is_same = note.pitch == round(float(last.pitch_at(last.held_seconds)))
    return is_same and note.start_seconds - last.end_seconds < _HIDDEN_SECONDS


def _where_it_plays(salience: Curve, passage_frames: int) -> NDArray[np.bool_]:
    """For a network without `presence`. The salience of other sounds than the instrument is weak and sparse.

    Every passage is judged so, and a frame goes by most of the passages that it lies in.
    """
    passage = np.ones(min(passage_frames, len(salience)))
    sounding, sure = (
        np.convolve(salience > least, passage, "valid") for least in (_SOUNDING, _CONFIDENT_LINE)
    )
    has_instrument = (sure > sounding / 4) | (sounding > _PERSISTENT_SHARE * len(passage))
    return np.convolve(np.where(has_instrument, 1, -1), passage) > 0


def _without_isolated_guesses(notes: list[Note], confidences: list[float]) -> list[Note]:
    """A doubtful note counts only near a confident one, so that rests stay empty."""
    confident = [note for note, each in zip(notes, confidences, strict=True) if each > _CONFIDENT]
    ends, starts = [note.end_seconds for note in confident], [note.start_seconds for note in confident]
    return [
        note
        for note in notes
        if bisect(ends, note.start_seconds - _NEARBY_SECONDS)
        < bisect(starts, note.end_seconds + _NEARBY_SECONDS)
    ]


def _without_overlaps(notes: list[Note]) -> list[Note]:
    ends = [note.start_seconds for note in notes[1:]] + [np.inf]
    return [
        replace(note, held_seconds=min(note.held_seconds, end - note.start_seconds))
        for note, end in zip(notes, ends, strict=False)
    ]


def _with_velocities(notes: list[Note]) -> list[Note]:
    """From amplitudes, by General MIDI's square law, with the song's loud notes near the top."""
    loud = float(np.percentile([note.velocity for note in notes] or [1], 90)) + 1e-12
    return [
        replace(note, velocity=float(np.clip(_LOUD_VELOCITY * np.sqrt(note.velocity / loud), 0.05, 1)))
        for note in notes
    ]
