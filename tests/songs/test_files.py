from pathlib import Path

import numpy as np
import pytest
import soundfile

from ampfit.errors import AudioError, ConfigError
from ampfit.progress import ignore
from ampfit.songs.outputs import check_targets, output_names
from ampfit.songs.recording import open_recording

TIME = np.arange(70_000) / 44_100
BASS, VOICE = 0.2 * np.sin(2 * np.pi * 55 * TIME), 0.5 * np.sin(2 * np.pi * 2000 * TIME)


@pytest.mark.parametrize(
    ("channels", "share"),
    [
        ([BASS], 1),
        ([BASS + VOICE, BASS - VOICE], 1),
        ([BASS + VOICE + 0.1, VOICE - BASS + 0.1], 1),
        ([VOICE, BASS], 1 / 2),
        ([BASS, -BASS, VOICE, -BASS, 0 * BASS, BASS], 4 / 6),
    ],
    ids=["mono", "wide voice", "out of phase", "one side", "surround"],
)
def test_the_bass_survives_the_mix_to_mono(tmp_path, channels, share):
    soundfile.write(tmp_path / "song.wav", np.transpose(channels), 44_100)
    mono = np.concatenate(list(open_recording(tmp_path / "song.wav").in_phase("", ignore))).mean(axis=1)
    assert abs(mono @ BASS) / (BASS @ BASS) == pytest.approx(share, abs=0.01)


def test_faults_are_found_before_any_work(tmp_path):
    path = tmp_path / "song.wav"
    for samples, message in (
        (np.r_[BASS, np.nan], "NaN"),
        (np.r_[-np.inf], "infinite"),
        (BASS[:0], "no audio"),
    ):
        soundfile.write(path, samples, 44_100, "FLOAT")
        with pytest.raises(AudioError, match=message):
            open_recording(path)
    soundfile.write(path, BASS, 44_100)
    path.write_bytes(path.read_bytes()[:88_244])
    assert "1.0 s" in open_recording(path).warnings[0]


def test_names_never_collide():
    songs = [
        "a/x.mp3",
        "a/x.wav",
        "a/X.WAV",
        "a/x (mp3).flac",
        "b/x.mp3",
        "b/v1.2.wav",
        "b/é.wav",
        "b/e\u0301.wav",
    ]
    assert [name.as_posix() for name in output_names([Path("music", song) for song in songs])] == [
        "a/x (mp3)", "a/x (wav)", "a/X (WAV) 2", "a/x (mp3) 2", "b/x", "b/v1.2",
        "b/é (wav)", "b/e\u0301 (wav) 2",
    ]  # fmt: skip


def test_places_that_cannot_be_written_are_refused(tmp_path):
    (song := tmp_path / "song.wav").touch()
    (tmp_path / "bass.wav").symlink_to(song)
    for target, message in (
        (tmp_path / "bass.wav", "also an input"),
        (tmp_path, "is a folder"),
        (song / "a/b.mid", "is a file"),
    ):
        with pytest.raises(ConfigError, match=message):
            check_targets([target], [song])
