from itertools import product
from pathlib import Path
from typing import get_args

import mido
import numpy as np
import pytest
from support.bass_lines import RATE, bass

from ampfit.audio.files import write_audio
from ampfit.dsp.pitch import STEP_SECONDS, track_pitch
from ampfit.errors import AudioError, ConfigError, FormatError
from ampfit.formats.midi import read_tracks
from ampfit.formats.midi_events import read_beats
from ampfit.songs.metrics import sdr_db
from ampfit.songs.rendering import mixing
from ampfit.songs.rendering.render import render_songs
from ampfit.songs.rendering.sampler import Recordings, Touch, sampled
from ampfit.songs.settings import GUITAR, RenderSettings
from ampfit.synth.notes import Note

SOUNDFONT = Path("/usr/share/sounds/sf2/TimGM6mb.sf2")
LINE = (33, 36, 38, 40, 43, 40, 38, 36)


@pytest.fixture
def midi(tmp_path):
    """A bass, a guitar and a kick drum, a note every half second."""
    track = mido.MidiTrack(
        mido.Message("program_change", channel=channel, program=program)
        for channel, program in ((0, 33), (1, 27))
    )
    for key in LINE:
        keys = {0: key, 1: key + 24, 9: 36}
        track += [mido.Message("note_on", channel=channel, note=note) for channel, note in keys.items()]
        track += [
            mido.Message("note_off", channel=c, note=note, time=480 * (c == 0)) for c, note in keys.items()
        ]
    mido.MidiFile(tracks=[track]).save(path := tmp_path / "riff.mid")
    return path


@pytest.fixture
def render(midi, tmp_path):
    pytest.importorskip("tinysoundfont")
    if not SOUNDFONT.exists():
        pytest.skip("no SoundFont: install Debian's timgm6mb-soundfont")

    def run(folder, *instrument, soundfonts=(str(SOUNDFONT),), **choices):
        settings = RenderSettings(soundfonts=soundfonts, sample_rate=11_025, **choices)
        return list(render_songs([midi], tmp_path / folder, settings, *instrument))

    return run


def errors_in_semitones(song):
    """Of each note's label, against a pitch tracker's reading of the part."""
    tracked = 69 + 12 * np.log2(track_pitch(song.read("part"), song.sample_rate) / 440)
    middles = [(note, note.held_seconds / 2) for note in song.notes()]
    return np.array(
        [tracked[round((n.start_seconds + t) / STEP_SECONDS)] - n.pitch_at(t) for n, t in middles]
    )


def test_tracks_are_read_by_program(midi):
    found = [(track.program, track.percussion, len(track.notes)) for track in read_tracks(midi)]
    assert found == [(33, False, 8), (27, False, 8), (0, True, 8)]


@pytest.mark.parametrize(("instrument", "above"), [((), 0), ((GUITAR,), 24)])
def test_a_file_as_written(render, instrument, above):
    (song,) = render("plain", *instrument, varied=False)
    assert [(note.start_seconds, note.pitch - above) for note in song.notes()] == [
        (pytest.approx(index / 2), key) for index, key in enumerate(LINE)
    ]
    assert np.abs(errors_in_semitones(song)).max() < 0.25
    assert min(song.read(stem).std() for stem in ("part", "drums", "rest")) > 0.005


def test_varied_takes_differ_repeat_and_sound_as_labelled(render):
    songs = render("varied", takes=6)
    assert len({note.pitch for song in songs for note in song.notes()[:1]}) > 2
    assert any(song.mid_and_side("rest")[1].any() for song in songs)
    errors = np.concatenate([errors_in_semitones(song) for song in songs])
    assert np.mean(np.abs(errors[np.isfinite(errors)]) < 0.4) > 0.85
    (again,) = render("again")
    assert again.notes() == songs[0].notes()
    np.testing.assert_array_equal(again.read("mix"), songs[0].read("mix"))


@pytest.mark.parametrize("style", ["grooving", "strummed", "riffing"])
def test_each_style_sounds_as_labelled_and_is_silent_without_notes(render, style):
    songs = render(style, takes=6, style=style)
    errors = np.concatenate([errors_in_semitones(song) for song in songs])
    assert np.mean(np.abs(errors[np.isfinite(errors)]) < 0.4) > 0.7
    assert all(song.read("part").any() == bool(song.notes()) for song in songs)


def test_a_missing_or_wrong_soundfont_is_explained(render, midi):
    with pytest.raises(ConfigError, match="SoundFont"):
        render("none", soundfonts=("nowhere.sf2",))
    with pytest.raises(FormatError, match="SoundFont"):
        render("none", soundfonts=(str(midi),))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_codec_keeps_the_timing(seed):
    assert 12 < sdr_db(bass(), mixing.through_a_codec(bass(), RATE, np.random.default_rng(seed))) < 60


def test_beats_follow_the_tempo_and_the_metre(tmp_path):
    changes = [
        mido.MetaMessage("time_signature", numerator=3),
        mido.MetaMessage("set_tempo", tempo=250_000, time=960),
        mido.MetaMessage("time_signature", numerator=6, denominator=8, time=960),
        mido.MetaMessage("time_signature", numerator=1, denominator=2, time=1440),
        mido.MetaMessage("end_of_track", time=1440),
    ]
    mido.MidiFile(tracks=[mido.MidiTrack(changes)]).save(path := tmp_path / "bars.mid")
    expected = [(0, 0), (0.5, 1), (1, 2), (1.25, 0), (2.25, 0), (2.5, 1), (2.75, 0)]
    np.testing.assert_allclose(read_beats(path), expected)


def test_a_varied_take_keeps_its_beats_under_its_notes(render):
    songs = [song for song in render("beats", takes=3) if song.notes()]
    late = [
        min(abs(n.start_seconds - at) for at, _ in song.labels().beats)
        for song in songs
        for n in song.notes()
    ]
    assert len(late) > 6 and np.median(late) < 0.03


def test_recorded_notes_sound_at_the_pitch_that_is_asked(real_data, tmp_path):
    with pytest.raises(AudioError, match="lacks drums"):
        Recordings.read(tmp_path, tmp_path)
    for name in ("kick", "snare", "tom"):
        write_audio(tmp_path / f"{name}.wav", bass()[:8000], RATE)
    recordings, random = Recordings.read(real_data / "samples", tmp_path), np.random.default_rng(0)
    note = Note(0.1, 1.0, 43, 0.8, bends=((0.4, 0.0), (0.5, 2.0)))
    for strings, touch in product((recordings.bass, recordings.guitar), get_args(Touch)):
        hz = track_pitch(sampled(strings, touch, random).play([note], 2 * RATE, RATE, random), RATE)
        found = 69 + 12 * np.log2(hz[[round(0.35 / STEP_SECONDS), round(0.85 / STEP_SECONDS)]] / 440)
        np.testing.assert_allclose(found, [43, 45], atol=0.3)


def test_an_equaliser_rings_after_a_click_and_never_before():
    click = np.float32(np.arange(RATE) == 4000)
    heard = mixing.equalised(click, RATE, np.random.default_rng(0), 6, low_cuts=1)
    assert np.abs(heard[:4000]).max() < 1e-5 < np.abs(heard[4100:]).max()
