"""Notes, and a seeded random performance."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

LOW_E, HIGH_E = 40, 88  # E2 and E6 as MIDI numbers
_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_PENTATONIC = (0, 3, 5, 7, 10)
_CHORDS = ((0, 7, 12, 16, 19, 24), (0, 7, 12, 15, 19, 24), (0, 7, 10, 16, 19), (0, 7, 12, 14, 19))
_PHRASE_VELOCITIES = (0.35, 0.55, 0.8, 1.0, 1.0)


@dataclass(frozen=True)
class Note:
    start_seconds: float
    held_seconds: float
    pitch: float  # a MIDI number: 69 is 440 Hz
    velocity: float = 1.0  # 0 to 1: loudness and brightness
    volume: float = 1.0  # 0 to 1: loudness alone
    bends: tuple[tuple[float, float], ...] = ()  # seconds from the start, and semitones from `pitch`

    @property
    def end_seconds(self) -> float:
        return self.start_seconds + self.held_seconds

    @property
    def hz(self) -> float:
        return float(440 * 2 ** ((self.pitch - 69) / 12))

    def pitch_at(self, seconds_from_start: ArrayLike) -> NDArray[np.float64]:
        """The bend runs straight between its points, and holds before the first and after the last."""
        times, semitones = zip(*(self.bends or [(0.0, 0.0)]), strict=True)
        return np.asarray(self.pitch + np.interp(np.asarray(seconds_from_start, float), times, semitones))


def pitch_name(pitch: float) -> str:
    """Middle C is C4, so a bass's open strings are E1, A1, D2 and G2."""
    octave, step = divmod(round(pitch), 12)
    return f"{_NAMES[step]}{octave - 1}"


def transposed(notes: Iterable[Note], semitones: float) -> list[Note]:
    return [replace(note, pitch=note.pitch + semitones) for note in notes]


def random_performance(seconds: float, random: Generator, chords: bool = True) -> list[Note]:
    """Short phrases, each in a new key, tempo and level.

    Styles and levels are drawn without replacement, so any ten seconds have them all, as does each part.
    """
    kinds: list[Callable[[Generator], list[Note]]] = [_melody]
    if chords:
        kinds += [_strums, _riff, _arpeggio]
    notes: list[Note] = []
    now = min(0.05, seconds / 10)
    for kind, level in zip(
        _shuffled_rounds(len(kinds), random), _shuffled_rounds(len(_PHRASE_VELOCITIES), random), strict=True
    ):
        phrase = [
            replace(
                note,
                start_seconds=now + note.start_seconds,
                velocity=note.velocity * _PHRASE_VELOCITIES[level] * random.uniform(0.8, 1),
            )
            for note in kinds[kind](random)
        ]
        notes += phrase
        now = max(note.end_seconds for note in phrase) + random.uniform(0.03, 0.25)
        if now >= seconds:
            break
    return [note for note in notes if note.start_seconds < seconds]


def _shuffled_rounds(count: int, random: Generator) -> Iterator[int]:
    while True:
        yield from random.permutation(count).tolist()


def _melody(random: Generator) -> list[Note]:
    key = int(random.integers(12))
    scale = [pitch for pitch in range(LOW_E, HIGH_E + 1) if (pitch - key) % 12 in _PENTATONIC]
    steps = random.integers(3, len(scale) - 1) + np.cumsum(random.choice([-2, -1, 1, 2], 6))
    lengths = random.uniform(0.11, 0.2) * np.append(random.choice([1, 1, 2], 5), 4)
    lengths *= random.uniform(0.93, 1.07, 6)
    return [
        Note(float(start), 0.9 * float(length), scale[step])
        for start, length, step in zip(
            np.cumsum(lengths) - lengths, lengths, np.clip(steps, 0, len(scale) - 1), strict=True
        )
    ]


def _strums(random: Generator) -> list[Note]:
    notes, now = [], 0.0
    for direction in (1, -1):
        held, gap = random.uniform(0.4, 1.0), random.uniform(0.004, 0.018)
        for string, pitch in enumerate(_chord(random)[::direction]):
            notes.append(Note(now + string * gap, held - string * gap, pitch, 0.75))
        now += held + 0.02
    return notes


def _riff(random: Generator) -> list[Note]:
    """Low power chords, some damped at once."""
    notes, now, beat = [], 0.0, random.uniform(0.14, 0.24)
    for root in LOW_E + random.choice([0, 0, 3, 5, 6, 7], 6) + random.integers(4):
        held = beat * random.choice([0.5, 0.9])
        notes += [Note(now, held, int(root)), Note(now + random.uniform(0.002, 0.008), held, int(root) + 7)]
        now += beat * random.uniform(0.95, 1.05)
    return notes


def _arpeggio(random: Generator) -> list[Note]:
    pitches = np.add(_chord(random), random.choice([0, 12]))
    starts = np.append(0, np.cumsum(random.uniform(0.1, 0.2, len(pitches) - 1)))
    end = starts[-1] + random.uniform(0.4, 0.9)
    return [Note(at, end - at, int(pitch), 0.85) for at, pitch in zip(starts, pitches, strict=True)]


def _chord(random: Generator) -> list[int]:
    root = LOW_E + int(random.integers(12))
    return [root + interval for interval in _CHORDS[random.integers(len(_CHORDS))]]
