import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.scores import run

from ampfit.errors import ConfigError
from ampfit.songs.notation.fingering import (
    BASS_TUNINGS,
    GUITAR_TUNING,
    bass_tuning,
    finger,
    parse_tuning,
    stops,
    string_names,
)
from ampfit.synth.notes import Note

FOUR, FIVE = BASS_TUNINGS[4], BASS_TUNINGS[5]


def places(notes, tuning=FOUR):
    return [(way.string, *way.frets) for way in finger(notes, tuning, [0] * len(notes))]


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


@given(st.lists(st.integers(28, 55), min_size=8, max_size=8))
def test_a_pitch_has_one_place_in_a_bar(pitches):
    assert len(set(places(run(*pitches)))) == len(set(pitches))


def test_octaves_keep_one_shape():
    found = np.array(places(run(31, 43, 31, 43, 33, 45, 35, 47, 36, 48, 38, 50)))
    assert (found[1::2] - found[::2] == (2, 2)).all()


def test_a_high_note_does_not_draw_its_neighbours_up_the_neck():
    assert places(run(62, 52, 62, 57, 62, step=0.1)) == [(3, 19), (2, 14), (3, 19), (3, 14), (3, 19)]


@pytest.mark.parametrize(
    ("counts", "names"),
    [
        ({}, "E A D G"),
        ({23: 12, 26: 8, 28: 400, 33: 490}, "E A D G"),
        ({26: 30, 29: 20, 33: 30, 36: 20}, "D A D G"),
        ({23: 2, 26: 30, 29: 20, 33: 30, 36: 20}, "D A D G"),
        ({27: 30, 30: 20, 32: 30, 34: 20}, "Eb Ab Db Gb"),
        ({26: 30, 29: 20, 31: 30, 36: 20}, "D G C F"),
        ({24: 40, 27: 20, 31: 30, 36: 10}, "C G C F"),
        ({23: 10, 28: 40, 33: 30, 35: 20}, "B E A D G"),
    ],
)
def test_the_tuning_follows_the_low_notes_and_the_open_strings(counts, names):
    notes = run(*(pitch for pitch, count in counts.items() for _ in range(count)))
    assert string_names(bass_tuning(notes)) == names.split()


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


def test_a_riff_keeps_its_frets_whatever_comes_between():
    riff = (38, 38, 43, 38, 41, 43)
    pitches, bars = (*riff, 29, 30, *riff, 57, 55, *riff), np.repeat(range(5), (6, 2, 6, 2, 6)).tolist()
    found = [(way.string, way.frets) for way in finger(run(*pitches), FOUR, bars)]
    assert found[:6] == found[8:14] == found[16:]
