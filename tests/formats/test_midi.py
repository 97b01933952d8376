import mido
import numpy as np
import pytest
from mido import Message, MetaMessage
from support.tones import cents_off

from ampfit.config.synth import SourceSettings
from ampfit.errors import ConfigError, FormatError
from ampfit.formats.midi import read_midi, read_tracks, write_midi
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note
from ampfit.synth.source import render_source


def on(note, ticks=0, **more):
    return Message("note_on", note=note, time=ticks, **more)


def off(note, ticks, **more):
    return Message("note_off", note=note, time=ticks, **more)


def pedal(value, ticks):
    return Message("control_change", control=64, value=value, time=ticks)


def reset(ticks):
    return Message("control_change", control=121, time=ticks)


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
        ([[pedal(127, 0), on(60), off(60, 100), reset(200), on(62, 500), off(62, 100)]],
         [(0, 0.3, 60), (0.8, 0.1, 62)]),
        ([[Message("pitchwheel", pitch=4096), reset(100), on(60), off(60, 100)]], [(0.1, 0.1, 60)]),
    ],
    ids=["tempo", "pedal", "restruck", "channels", "bend", "unended and drums", "reset pedal", "reset bend"],
)  # fmt: skip
def test_notes(song, tracks, expected):
    notes = read_midi(song(*tracks))
    np.testing.assert_allclose(
        [(note.start_seconds, note.held_seconds, note.pitch) for note in notes], expected
    )


def test_a_reset_ends_a_bend_and_the_expression_but_keeps_the_volume_and_the_bends_range(song):
    controls = [(7, 50), (11, 20), (101, 0), (100, 0), (6, 12)]
    track = [Message("control_change", control=number, value=value) for number, value in controls]
    wheel = Message("pitchwheel", pitch=4096)
    path = song([*track, wheel, on(60), reset(100), off(60, 100), wheel, on(40), off(40, 100)])
    first, second = read_midi(path, bends=True)
    assert first.pitch_at([0.05, 0.15]).tolist() == [66, 60]
    assert (second.pitch, second.volume) == (46, 50 / 127)


@pytest.mark.parametrize(
    "ports",
    [
        [[MetaMessage("midi_port", port=0)], [MetaMessage("midi_port", port=1)]],
        [[MetaMessage("device_name", name="A")], [MetaMessage("device_name", name="B")]],
        [[], [MetaMessage("midi_port", port=1)]],
    ],
)
def test_each_port_has_its_own_channels(song, ports):
    bass = [*ports[0], Message("program_change", program=33), on(40), off(40, 300)]
    piano = [*ports[1], Message("program_change", program=1), pedal(127, 0), on(40, 100), pedal(0, 500)]
    tracks = read_tracks(song(bass, [*piano, off(40, 0)]))
    heard = [(track.program, [round(note.held_seconds, 6) for note in track.notes]) for track in tracks]
    assert heard == [(33, [0.3]), (1, [0.5])]


def chunk(name, body):
    return name + len(body).to_bytes(4) + body


@pytest.mark.parametrize(
    ("between", "event"),
    [
        (chunk(b"XFIH", b"odd"), "ff 01 00"), (chunk(b"MTrx", chunk(b"MTrk", b"")), "ff 01 00"),
        (b"", "ff 59 02 0b 00"), (b"", "ff 59 02 00 ff"), (b"", "ff 59 00"), (b"", "ff 58 01 04"),
        (b"", "ff 54 05 ff ff ff ff ff"), (b"", "ff 60 01 00"), (b"", "f0 02 7e f7"), (b"", "fe"),
    ],
)  # fmt: skip
def test_what_says_nothing_of_notes_is_skipped_and_keeps_its_time(tmp_path, between, event):
    """The note ends in running status, and padding follows the end of its track."""
    track = bytes.fromhex(f"00 90 3c 40  64 {event}  64 3c 00  00 ff 2f 00  00")
    chunks = [
        chunk(b"MThd", bytes.fromhex("0001 0002 01f4")),
        chunk(b"MTrk", b""),
        chunk(b"MTrk", track),
        b"",
    ]
    (tmp_path / "song.mid").write_bytes(between.join(chunks))
    (note,) = read_midi(tmp_path / "song.mid")
    assert (note.start_seconds, note.held_seconds, note.pitch) == (0, pytest.approx(0.2), 60)


@pytest.mark.services
def test_real_files_are_timed_as_mido_times_them(real_data):
    for path in sorted((real_data / "midi").rglob("*.mid")):
        messages = list(mido.MidiFile(path, clip=True))
        times = np.cumsum([message.time for message in messages])
        starts = times[[message.type == "note_on" and message.velocity > 0 for message in messages]]
        np.testing.assert_allclose([note.start_seconds for note in read_midi(path, percussion=True)], starts)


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
    assert [message.program for _, message in ticked(tmp_path / "bass.mid", "program_change")] == [33]


def ticked(path, kind):
    """Messages with their places in beats."""
    file = mido.MidiFile(path)
    beats = np.cumsum([message.time for message in file.tracks[0]]) / file.ticks_per_beat
    return [(at, message) for at, message in zip(beats, file.tracks[0], strict=True) if message.type == kind]


@pytest.mark.parametrize(("semitones", "bend_range"), [(1.5, 2), (-7, 12), (14, 24)])
def test_a_slide_is_one_note_and_the_next_is_in_tune(tmp_path, semitones, bend_range):
    slide = Note(0.1, 0.5, 40, bends=((0.1, 0), (0.3, semitones)))
    write_midi(tmp_path / "bass.mid", [slide, Note(0.6, 0.5, 40)])
    controls = [(m.control, m.value) for _, m in ticked(tmp_path / "bass.mid", "control_change")]
    assert controls[:3] == [(101, 0), (100, 0), (6, bend_range)]
    read, after = read_midi(tmp_path / "bass.mid", bends=True)
    times = np.arange(0.001, 0.5, 0.005)
    np.testing.assert_allclose(read.pitch_at(times), slide.pitch_at(times), atol=0.1)
    assert (after.pitch, after.bends) == (40, ())


def test_only_the_registered_parameter_sets_the_range(song):
    def control(*pairs):
        return [Message("control_change", control=number, value=value) for number, value in pairs]

    track = [*control((101, 0), (100, 0), (6, 12), (99, 1), (98, 8), (6, 64)), on(60)]
    path = song([*track, Message("pitchwheel", pitch=4096), off(60, 100), on(60), off(60, 100)])
    assert [note.pitch for note in read_midi(path, bends=True)] == [66, 66]
    assert [note.pitch for note in read_midi(path)] == [60, 61]


@pytest.mark.parametrize(
    "grid",
    [
        *(Grid.steady(97.3, downbeat) for downbeat in (0, 0.05, 0.21, 0.9, 2.3, 60 / 97.3)),
        Grid.steady(200, 0.4, beats_per_bar=3),
        Grid(118, (0, 4, 8, 12), (-0.7, 1.3, 3.4, 5.3)),
    ],
)
def test_beats_fall_on_beats_and_seconds_stay_true(tmp_path, grid):
    beats = np.array([8, 9, 10.5, 12, 6000])
    write_midi(tmp_path / "bass.mid", [Note(at, 0.1, 40) for at in [0.02, *grid.seconds_at(beats)]], 33, grid)
    starts = [note.start_seconds for note in read_midi(tmp_path / "bass.mid")]
    np.testing.assert_allclose(starts, [0.02, *grid.seconds_at(beats)], atol=1e-3)
    bar_line, signature = ticked(tmp_path / "bass.mid", "time_signature")[-1]
    assert signature.numerator == grid.beats_per_bar
    places = np.array([at for at, _ in ticked(tmp_path / "bass.mid", "note_on")[1:]]) - bar_line
    np.testing.assert_allclose((places - beats + 0.5) % grid.beats_per_bar, 0.5, atol=0.01)
    tempos = [mido.tempo2bpm(message.tempo) for _, message in ticked(tmp_path / "bass.mid", "set_tempo")]
    assert tempos[0] == pytest.approx(grid.tempo, abs=1e-3) and max(tempos) < 301


def test_a_song_that_starts_on_a_beat_has_one_tempo(tmp_path):
    write_midi(tmp_path / "bass.mid", [], grid=Grid.steady(133.7))
    assert len(ticked(tmp_path / "bass.mid", "set_tempo")) == 1
