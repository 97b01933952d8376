import mido
import numpy as np
import pytest
from mido import Message, MetaMessage
from support.tones import cents_off

from ampfit.config.synth import SourceSettings
from ampfit.errors import ConfigError, FormatError
from ampfit.formats.midi import read_midi, write_midi
from ampfit.synth.notes import Note
from ampfit.synth.source import render_source


def on(note, ticks=0, **more):
    return Message("note_on", note=note, time=ticks, **more)


def off(note, ticks, **more):
    return Message("note_off", note=note, time=ticks, **more)


def pedal(value, ticks):
    return Message("control_change", control=64, value=value, time=ticks)


@pytest.fixture
def song(tmp_path):
    def save(*tracks, **header):
        """Until the tempo changes, a tick is a millisecond."""
        tracks = [mido.MidiTrack(track) for track in tracks]
        mido.MidiFile(tracks=tracks, **{"ticks_per_beat": 500, **header}).save(tmp_path / "song.mid")
        return tmp_path / "song.mid"

    return save


@pytest.mark.parametrize(
    ("tracks", "expected"),
    [
        (
            [[MetaMessage("set_tempo", tempo=1_000_000, time=500)], [on(60), on(60, 1000, velocity=0)]],
            [(0, 1.5, 60)],
        ),
        ([[pedal(127, 0), on(60), off(60, 100), pedal(0, 600)]], [(0, 0.7, 60)]),
        ([[on(60), on(60, 200), off(60, 0), off(60, 300)]], [(0, 0.2, 60), (0.2, 0.3, 60)]),
        (
            [[on(60), on(60, 100, channel=1), off(60, 100), off(60, 300, channel=1)]],
            [(0, 0.2, 60), (0.1, 0.4, 60)],
        ),
        ([[Message("pitchwheel", pitch=4096), on(60), off(60, 100)]], [(0, 0.1, 61)]),
        ([[off(50, 0), on(60, 100), on(36, channel=9)]], [(0.1, 1, 60)]),
    ],
    ids=["tempo", "pedal", "restruck", "channels", "bend", "unended and percussion"],
)
def test_notes(song, tracks, expected):
    notes = read_midi(song(*tracks))
    np.testing.assert_allclose(
        [(note.start_seconds, note.held_seconds, note.pitch) for note in notes], expected
    )


def test_a_song_is_rendered_in_time_and_in_tune(song):
    wave = render_source(SourceSettings(midi=str(song([on(69, 250), off(69, 500)]))), read_midi=read_midi)
    assert len(wave) == round(0.81 * 48_000) and np.flatnonzero(wave)[0] == 12_000
    assert abs(cents_off(wave[14_000:36_000], 440, 48_000)) < 1


def test_files_that_cannot_be_played_are_explained(song):
    drums = song([on(36, channel=9), off(36, 10, channel=9)])
    assert len(read_midi(drums, percussion=True)) == 1
    with pytest.raises(FormatError, match="only percussion"):
        read_midi(drums)
    with pytest.raises(FormatError, match="no notes"):
        read_midi(song([]))
    for header in ({"type": 2}, {"ticks_per_beat": -6360}):
        with pytest.raises(FormatError, match="type 0 or 1"):
            read_midi(song([on(60)], **header))
    with pytest.raises(ConfigError, match="hours"):
        render_source(SourceSettings(midi=str(song([on(60), off(60, 10**8)]))), read_midi=read_midi)


def test_damage_gives_notes_or_one_plain_error(song):
    path = song([MetaMessage("key_signature", key="A"), MetaMessage("time_signature"), on(60), off(60, 99)])
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        for content in (
            whole[:at],
            *(whole[:at] + bytes([byte]) + whole[at + 1 :] for byte in (0, 0x54, 255)),
        ):
            path.write_bytes(content)
            try:
                assert read_midi(path)
            except FormatError as error:
                refused += str(error).startswith(str(path))
    assert refused >= len(whole)


def test_written_notes_are_read_back(tmp_path):
    notes = [Note(0.25, 0.5, 40, 100 / 127), Note(0.75, 0.125, 40, 1.0), Note(0.8, 2.0, 52, 1 / 127)]
    write_midi(tmp_path / "bass.mid", reversed(notes), program=33)
    read, written = (
        [(note.start_seconds, note.held_seconds, note.pitch, note.velocity) for note in some]
        for some in (read_midi(tmp_path / "bass.mid"), notes)
    )
    np.testing.assert_allclose(read, written)
    assert mido.MidiFile(tmp_path / "bass.mid").tracks[0][0].program == 33
