import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampfit.errors import ConfigError
from ampfit.songs.practice.tablature import (
    BASS_TUNINGS,
    GUITAR_TUNING,
    bass_tuning,
    finger,
    parse_tuning,
    stops,
    tablature,
)
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note

FOUR, FIVE = BASS_TUNINGS[4], BASS_TUNINGS[5]


def run(*pitches, step=0.25):
    return [Note(step * index, 0.9 * step, pitch) for index, pitch in enumerate(pitches)]


def places(notes, tuning=FOUR):
    return [(way.string, *way.frets) for way in finger(notes, tuning)]


def pitches_in(text, tuning):
    """As a player reads it: system by system, from the left."""
    rows = [row for row in text.splitlines() if re.match(r"[A-G][# ]?\|", row)]
    found = [
        (index // len(tuning), fret.start(), tuning[-1 - index % len(tuning)] + int(fret[0]))
        for index, row in enumerate(rows)
        for fret in re.finditer(r"\d+", row)
    ]
    return [pitch for *_, pitch in sorted(found)]


def test_a_scale_stays_under_the_hand():
    frets = [fret for _, fret in places(run(42, 44, 46, 47, 49, 51, 53, 54, step=0.12))]
    assert max(frets) - min(frets) <= 3
    assert places(run(28, 31, 33, 36, 38)) == [(0, 0), (0, 3), (1, 0), (1, 3), (2, 0)]


def test_the_same_note_is_fingered_for_its_neighbours():
    assert places(run(29, 41, 29, 41))[1] == (2, 3)
    assert places(run(53, 41, 53, 41))[1] == (1, 8)


def test_a_slide_stays_on_one_string_and_off_the_open_one():
    assert places([Note(0, 1, 38, bends=((0.3, 0), (0.4, 2)))]) == [(1, 5, 7)]
    assert places([Note(0, 1, 40, bends=((0.3, 0), (0.6, -9)))]) == [(0, 12, 3)]


def test_vibrato_is_no_slide_and_a_turn_is_kept():
    vibrato = tuple((t, 0.6 * np.sin(35 * t)) for t in np.arange(0, 1, 0.01))
    assert stops(Note(2, 1, 40, bends=vibrato)) == [(2, 40)]
    there_and_back = Note(0, 1, 40, bends=((0.2, 0), (0.3, 5), (0.4, 0)))
    assert [pitch for _, pitch in stops(there_and_back)] == [40, 45, 40]


def test_a_chord_takes_a_string_for_each_note():
    chord = [Note(0, 1, pitch) for pitch in (40, 47, 52, 56, 59, 64)]
    assert places(chord, GUITAR_TUNING) == list(enumerate((0, 2, 2, 1, 0, 0)))
    assert pitches_in(tablature("", chord, Grid.steady(120), GUITAR_TUNING), GUITAR_TUNING) == [
        n.pitch for n in chord
    ]


def test_bars_beats_and_slides_are_drawn():
    notes = [
        Note(0.5, 0.4, 28),
        Note(1.25, 0.2, 31),
        Note(1.5, 1.2, 33, bends=((0.95, 0), (1.05, 2))),
        Note(64.5, 1, 28),
    ]
    assert tablature("Riff", notes, Grid.steady(120, 0.5), FOUR).splitlines()[4:] == [
        "  2 (0:00)                          3 (0:02)",
        "G|---------------------------------|----------------------------------|",
        "D|---------------------------------|----------------------------------|",
        "A|---------------------------------|----------------------------------|",
        "E|-0-----------3---5---------------|-/7-------------------------------|",
        "   .       .       .       .         .        .       .       .",
        "",
        "  34 (1:04)",
        "G|---------------------------------|",
        "D|---------------------------------|",
        "A|---------------------------------|",
        "E|-0-------------------------------|",
        "   .       .       .       .",
    ]


def test_a_shuffle_is_set_in_triplets():
    notes = [Note(beat / 2 + late, 0.1, 33) for beat in range(8) for late in (0, 1 / 3)]
    assert "triplet eighths" in tablature("", notes, Grid.steady(120), FOUR)


def test_low_notes_get_a_fifth_string_or_brackets():
    assert bass_tuning(run(28, 40)) == FOUR == bass_tuning([])
    assert bass_tuning(run(23, 40)) == FIVE
    text = tablature("", run(23), Grid.steady(120), FOUR)
    assert "A|-(2)" in text and "moved by an octave" in text


@given(st.lists(st.tuples(st.floats(0.04, 9), st.integers(23, 67)), max_size=30), st.floats(20, 300))
def test_every_note_is_read_back_in_order(steps, tempo):
    starts = np.cumsum([gap for gap, _ in steps])
    notes = [Note(start, 0.04, pitch) for start, (_, pitch) in zip(starts, steps, strict=True)]
    text = tablature("", notes, Grid.steady(tempo, 0.15), FIVE)
    assert pitches_in(text, FIVE) == [note.pitch for note in notes]


@pytest.mark.parametrize(
    ("typed", "tuning"),
    [
        ("5", FIVE),
        ("D,A,D,G", (26, 33, 38, 43)),
        ("EbAbDbGb", (27, 32, 37, 42)),
        ("b e a d g", FIVE),
        ("BEAD", FIVE[:4]),
        ("E2 A D G B E", GUITAR_TUNING),
    ],
)
def test_tunings(typed, tuning):
    assert parse_tuning(typed) == tuning


@pytest.mark.parametrize("typed", ["", "7", "drop D", "G2 D2 A1 E1", "E1 A4 D5"])
def test_what_is_no_tuning_is_refused(typed):
    with pytest.raises(ConfigError, match="D,A,D,G"):
        parse_tuning(typed)
