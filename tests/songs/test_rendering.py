from pathlib import Path

import mido
import numpy as np
import pytest
from support.bass_lines import RATE, bass

from ampfit.dsp.pitch import STEP_SECONDS, track_pitch
from ampfit.errors import ConfigError, FormatError
from ampfit.formats.midi import read_tracks
from ampfit.songs.metrics import sdr_db
from ampfit.songs.rendering import mixing
from ampfit.songs.rendering.render import render_songs
from ampfit.songs.settings import GUITAR, RenderSettings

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
    assert len({song.notes()[0].pitch for song in songs}) > 2
    errors = np.concatenate([errors_in_semitones(song) for song in songs])
    assert np.mean(np.abs(errors[np.isfinite(errors)]) < 0.4) > 0.85
    (again,) = render("again")
    assert again.notes() == songs[0].notes()
    np.testing.assert_array_equal(again.read("mix"), songs[0].read("mix"))


def test_a_missing_or_wrong_soundfont_is_explained(render, midi):
    with pytest.raises(ConfigError, match="SoundFont"):
        render("none", soundfonts=("nowhere.sf2",))
    with pytest.raises(FormatError, match="SoundFont"):
        render("none", soundfonts=(str(midi),))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_codec_keeps_the_timing(seed):
    assert 12 < sdr_db(bass(), mixing.through_a_codec(bass(), RATE, np.random.default_rng(seed))) < 60
