"""The labels that a network is trained on must decode to the notes that they were made from."""

from dataclasses import replace

import numpy as np
import pytest
from support.bass_lines import LINE

from ampfit.songs.inference.features import Activations
from ampfit.songs.inference.note_creation import ChordDecoder, LineDecoder
from ampfit.songs.training.batches import piano_rolls
from ampfit.synth.notes import Note

HOP_SECONDS, FRAMES, LOWEST = 0.016, 320, 21 - 1 / 3


def decoded(notes, kind=LineDecoder, sureness=1.0, frames=FRAMES, presence=None):
    salience, onset = piano_rolls(notes, LOWEST + np.arange(141) / 3, np.arange(frames) * HOP_SECONDS, 3)
    salience = salience * sureness
    decoder, heard = (
        kind(HOP_SECONDS),
        Activations(salience, onset, np.ones_like(salience), LOWEST, 3, presence),
    )
    for first in (0, frames // 2):
        decoder.add(heard, slice(first, first + frames // 2), first, 1.0)
    return decoder.notes(frames * HOP_SECONDS)


def assert_same(found, notes):
    assert [(note.pitch, note.bends) for note in found] == [(note.pitch, ()) for note in notes]
    for name, slack in (("start_seconds", 0.005), ("end_seconds", HOP_SECONDS)):
        np.testing.assert_allclose(*([getattr(n, name) for n in side] for side in (found, notes)), atol=slack)


@pytest.mark.parametrize("held", [0.07, 0.3, 0.35])
@pytest.mark.parametrize("tuning", [0, 0.42, -0.3])
def test_a_line_short_or_joined_and_in_any_tuning(held, tuning):
    line = [replace(note, held_seconds=held) for note in LINE]
    found, heard_tuning = decoded([replace(note, pitch=note.pitch + tuning) for note in line])
    assert_same(found, line)
    assert heard_tuning == pytest.approx(tuning, abs=0.03)


@pytest.mark.parametrize("semitones", [2, -5, 12])
def test_a_slide_is_one_note_with_a_bend(semitones):
    slide = Note(0.5, 1.2, 33, bends=((0.4, 0.0), (0.65, semitones)))
    ((found,), _), times = decoded([slide]), np.linspace(0, 1.2, 50)
    assert found.pitch == 33 and len(found.bends) < 10
    np.testing.assert_allclose(found.pitch_at(times), slide.pitch_at(times), atol=0.3)


def test_a_note_that_is_hidden_for_a_moment_stays_one_note():
    held, sureness = [Note(0.5, 2.0, 33)], np.ones(FRAMES)
    sureness[80:88] = 0
    assert_same(decoded(held, sureness=sureness)[0], held)


def test_doubtful_notes_count_only_near_sure_ones():
    notes, sureness = [Note(start, 0.4, 33) for start in (0.2, 1.0, 4.0)], np.full(FRAMES, 0.6)
    assert decoded(notes, sureness=sureness)[0] == []
    sureness[:45] = 1
    assert_same(decoded(notes, sureness=sureness)[0], notes[:2])


@pytest.mark.parametrize(("bass_seconds", "sureness"), [(15, 0.8), (15, 1.0), (60, 0.8)])
def test_a_bass_is_found_in_its_passage_whatever_the_rest_of_the_song_holds(bass_seconds, sureness):
    bass = [Note(0.2 + k / 2, 0.45, 33) for k in range(2 * bass_seconds)]
    strays = [Note(start, 0.3, 40.4) for start in range(bass_seconds + 3, 95, 2)]
    times = np.arange(6000) * HOP_SECONDS
    found, tuning = decoded(
        bass + strays, LineDecoder, np.where(times < bass_seconds + 1, sureness, 0.8), 6000
    )
    assert_same(found[: len(bass)], bass)
    assert found[-1].start_seconds < bass_seconds + 6 and tuning == pytest.approx(0, abs=0.03)


def test_chords():
    chords = [Note(start, 0.5, key) for start in (0.3, 0.8) for key in (40, 47, 52)]
    assert_same(decoded(chords, ChordDecoder)[0], chords)


@pytest.mark.parametrize("kind", [LineDecoder, ChordDecoder])
def test_nothing(kind):
    assert decoded([], kind) == kind(HOP_SECONDS).notes(0) == ([], 0)


@pytest.mark.parametrize("kind", [LineDecoder, ChordDecoder])
def test_notes_count_only_where_the_instrument_is_present(kind):
    presence = np.where(np.arange(FRAMES) * HOP_SECONDS < LINE[5].start_seconds - 0.03, 0.2, 0.9)
    assert_same(decoded(LINE, kind, presence=presence)[0], LINE[5:])
