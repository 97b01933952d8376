import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.scores import RIFF, RIFF_GRID, line_of, run

from ampfit.songs.notation.fingering import BASS_TUNINGS, GUITAR_TUNING
from ampfit.songs.notation.rhythm import BEAT
from ampfit.songs.notation.score import key_signature
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note


def lengths(notes):
    """The text tablature's row of note lengths, with an r before each rest."""
    line = line_of(notes)
    events = [event for bar in line.score.bars for event in bar.events]
    names = line.tablature().splitlines()[-1].split()
    return " ".join("r" * (not event.frets) + name for event, name in zip(events, names, strict=True))


def pitches_in(text, tuning):
    """As a player reads it: system by system, from the left."""
    rows = [row for row in text.splitlines() if re.match(r"[A-G][#b ]?\|", row)]
    found = [
        (index // len(tuning), fret.start(), tuning[-1 - index % len(tuning)] + int(fret[0]))
        for index, row in enumerate(rows)
        for fret in re.finditer(r"\d+", row)
    ]
    return [pitch for *_, pitch in sorted(found)]


@pytest.mark.parametrize(
    ("starts", "held", "written"),
    [
        (np.arange(8) / 2, 0.3, "e e e e e e e e"),
        (np.arange(4), 0.8, "q q q q"),
        (np.arange(4), 0.35, "e re e re e re e re"),
        ([0, 0.75, 1, 1.25, 1.5, 2], [0.6, 0.2, 0.2, 0.2, 0.4, 1.8], "e. s s s e h"),
        ([0, 1.5, 3], [1.3, 1.3, 0.8], "q. e +q q"),
        ([0, 0.5, 1.5], [0.4, 0.9, 0.4], "e q e rh"),
        (np.sort(np.r_[0:4, np.arange(4) + 2 / 3]), 0.3, "q3 e3 q3 e3 q3 e3 q3 e3"),
        ([0, 1, 4 / 3, 5 / 3, 2, 2.5, 3], [0.9, 0.3, 0.3, 0.3, 0.4, 0.4, 0.9], "q e3 e3 e3 e e q"),
        ([0, 0.31, 0.5, 0.82, 1, 1.5, 1.82, 2], [0.15] * 4 + [0.4, 0.15, 0.15, 1.8], "s s s s e s s h"),
        (np.arange(7) / 6, [0.15] * 6 + [2.8], "s3 s3 s3 s3 s3 s3 h."),
        ([0], 7.7, "w +w"),
    ],
)
def test_loose_playing_is_written_as_it_was_meant(starts, held, written):
    for seed in range(5):
        played = (
            np.divide(starts, 2) + 0.015 + np.random.default_rng(seed).uniform(-0.012, 0.012, len(starts))
        )
        notes = [Note(start, beats / 2, 33) for start, beats in np.broadcast(played, held)]
        assert lengths(notes) == written


@given(
    st.lists(st.tuples(st.floats(0.04, 3), st.floats(0.1, 1), st.integers(23, 67)), max_size=20),
    st.floats(20, 300),
    st.integers(1, 7),
)
def test_bars_are_full_and_every_note_is_read_back_in_order(steps, tempo, beats):
    ends = np.cumsum([gap for gap, *_ in steps])
    notes = [Note(end - gap, gap * held, pitch) for end, (gap, held, pitch) in zip(ends, steps, strict=True)]
    line = line_of(notes, Grid.steady(tempo, 0.45, beats), BASS_TUNINGS[5])
    for bar in line.score.bars:
        assert sum(event.value.ticks for event in bar.events) == BEAT * bar.beats
        assert bar.events[-1].end == BEAT * beats * bar.number and (bar.beats == beats or bar.number == 1)
    assert pitches_in(line.tablature(), line.tuning) == [note.pitch for note in notes]


def test_the_text_shows_a_pickup_ties_triplets_slides_and_long_rests():
    text = line_of(RIFF, RIFF_GRID, cents=-12).tablature()
    assert "12 cents flat" in text
    assert text.split("\n\n", 1)[1] == DRAWN


def test_a_chord_is_one_column():
    chord = [Note(0, 1, pitch) for pitch in (40, 47, 52, 56, 59, 64)]
    line = line_of(chord, tuning=GUITAR_TUNING)
    assert [len(event.frets) for event in line.score.bars[0].events] == [6, 0]
    assert pitches_in(line.tablature(), GUITAR_TUNING) == [note.pitch for note in chord]


@pytest.mark.parametrize(("root", "sharps"), [(36, 0), (28, 4), (34, -2)])
def test_a_major_scale_needs_no_accidentals(root, sharps):
    assert key_signature(run(*(root + step for step in (0, 2, 4, 5, 7, 9, 11)))) == sharps


def test_a_change_of_tempo_is_marked_and_a_wobble_is_not():
    lines = np.cumsum([0, 2, 2.03, 1.97, 2, 2.2, 2, 3, 3, 3, 3, 3])
    grid = Grid(120, tuple(range(0, 48, 4)), tuple(lines))
    bars = line_of([Note(lines[8], 1, 33)], grid).score.bars
    assert {bar.number: bar.tempo for bar in bars if bar.tempo} == {1: 120, 7: 80}


DRAWN = r"""
  1 (0:00)  2 (0:00)                          3 (0:02)
G|---------|-------------2-0-----------------|----------------------------------|
D|---------|-----------------------------4---|---------2--0---------------------|
A|---------|-0-------------------------------|---------------4--2-------/4------|
E|-0---3---|---------------------------------|----------------------------------|
   e   e     q.          s s q       e   e     +q      e3 e3 e3 q       q

  4 (0:04)                         5 (0:06)
G|--------------------------------|---------------------------------|
D|---------7\---------------------|-2-------------------------------|
A|-/7--------------0----2----4----|-0-------------------------------|
E|--------------------------------|---------------------------------|
   q       q       q3   q3   q3     w

Rest for 4 bars.

  10 (0:16)
G|---------------------------------|
D|---------------------------------|
A|-(2)-----------------------------|
E|---------------------------------|
   h               h
"""[1:]


@pytest.mark.parametrize(("swing", "beat"), [(0.52, "e e"), (0.59, "q3 e3"), (0.66, "q3 e3"), (0.75, "e. s")])
def test_a_swing_is_written_one_way_throughout(swing, beat):
    beats = np.add.outer(range(12), (0, swing)).ravel() + np.random.default_rng(0).normal(0, 0.02, 24)
    starts = [*(beats.clip(0) / 2), 6.0]
    score = line_of([Note(start, end - start, 33) for start, end in pairwise(starts)]).tablature()
    written = re.findall(r"(?<!\S)[whqest]\.?3?(?!\S)", score.split("\n\n", 1)[1])
    assert " ".join(written) == " ".join([beat] * 12)


def test_the_text_says_when_the_song_goes_on_without_a_bass():
    line = line_of([Note(0, 1, 33)])
    longer = replace(line, recording=replace(line.recording, frames=20 * line.recording.sample_rate))
    assert longer.tablature().endswith("\nRest for 9 bars, to the end.\n")
