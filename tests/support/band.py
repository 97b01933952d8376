"""A drummer and a bass player who keep to given beats."""

import numpy as np

from ampfit.synth.notes import Note

RATE = 16_000
# By beat within the bar: kick, snare, hi-hat and bass.
STYLES = {
    "rock": (4, (0, 2, 2.5), (1, 3), np.arange(8) / 2, np.arange(8) / 2),
    "house": (4, (0, 1, 2, 3), (1, 3), np.arange(4) + 0.5, (0, 0.5, 1.5, 2.5, 3.5)),
    "shuffle": (
        4,
        (0, 2),
        (1, 3),
        np.add.outer(range(4), (0, 2 / 3)).ravel(),
        (0, 1, 1 + 2 / 3, 2, 3, 3 + 2 / 3),
    ),
    "syncopated": (4, (0, 0.75, 1.5, 2.5), (1, 3), np.arange(16) / 4, (0, 0.75, 1.5, 2.5, 3.25)),
    "waltz": (3, (0,), (1, 2), (0, 1, 2), (0,)),
}


def band(beat_seconds, style="rock", rate=RATE):
    """The drums, the bass and its notes. The first beat starts a bar."""
    per_bar, kick, snare, hat, bass = STYLES[style]
    random, t = np.random.default_rng(0), np.arange(rate // 5) / rate
    drums, line = np.zeros((2, round((beat_seconds[-1] + 1) * rate)), np.float32)

    def times(beats):
        return np.interp(beats, np.arange(len(beat_seconds)), beat_seconds)

    def add(track, seconds, wave):
        track[round(seconds * rate) :][: len(wave)] += wave

    notes = []
    for bar in range((len(beat_seconds) - 1) // per_bar):
        first = bar * per_bar
        for at in times(np.add(first, kick)):
            add(drums, at, 0.3 * np.sin(2 * np.pi * (50 * t - 2 * np.exp(-t / 0.02))) * np.exp(-t / 0.04))
        for at in times(np.add(first, snare)):
            rattle = 0.08 * random.standard_normal(len(t)) + 0.15 * np.sin(2 * np.pi * 200 * t)
            add(drums, at, rattle * np.exp(-t / 0.04))
        for at in times(np.add(first, hat)):
            add(drums, at, 0.01 * np.diff(random.standard_normal(len(t) + 3), 3) * np.exp(-t / 0.02))
        edges = times(first + np.append(bass, per_bar))
        for at, room in zip(edges, np.diff(edges), strict=False):
            notes.append(Note(float(at), 0.85 * float(room), (33, 29, 36, 31)[bar % 4], 0.8))
            s = np.arange(round(notes[-1].held_seconds * rate)) / rate
            wave = sum(np.sin(2 * np.pi * k * notes[-1].hz * s) * np.exp(-k * s) / k for k in range(1, 12))
            add(line, at, 0.15 * wave * np.minimum(1, s[::-1] / 0.01))
    return drums, line, notes
