import shutil
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
import yaml
from support.datasets import RATE, ingested, line, noise, recorded, slakh_song, tones, write
from support.memory import fits_in, peak_bytes

from ampfit.config.base import parse
from ampfit.config.capture import SplitSettings
from ampfit.dsp.pitch import track_pitch
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError, ConfigError, FormatError
from ampfit.formats.midi import write_midi
from ampfit.songs.datasets import slakh
from ampfit.songs.datasets.ingest import Entry
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.datasets.split import split_songs
from ampfit.synth.notes import Note

SOUNDFONT = Path("/usr/share/sounds/sf2/TimGM6mb.sf2")


def pitches(song):
    return [note.pitch for note in song.notes()]


def share_heard_at_their_pitch(song):
    hz = track_pitch(song.read("part"), song.sample_rate)
    middles = [(n.hz, hz[int(100 * (n.start_seconds + n.held_seconds / 2))]) for n in song.notes()[:-1]]
    return np.mean([abs(heard / written - 1) < 0.04 for written, heard in middles])


def test_slakh_makes_do_with_what_each_song_has(tmp_path):
    names = [
        "whole",
        "no_mix",
        "no_piano",
        "no_bass_stem",
        "nothing",
        "two_basses",
        "no_bass",
        "damaged",
        "bad_yaml",
    ]
    programs = {"two_basses": (33, 34), "no_bass": (25, 0)}
    for seed, name in enumerate(names):
        slakh_song(tmp_path / "slakh/train" / name, seed, programs=programs.get(name, (33, 0)))
    train = tmp_path / "slakh/train"
    for name in ("no_mix", "no_piano", "nothing"):
        (train / name / "mix.flac").unlink()
    for file in ("no_piano/stems/S01.flac", "no_bass_stem/stems/S00.flac", "nothing/stems/S00.flac"):
        (train / file).unlink()
    (train / "damaged/MIDI/S00.mid").write_bytes(b"MThd")
    (train / "bad_yaml/metadata.yaml").write_text("stems: [")

    index, songs = ingested(tmp_path, slakh="slakh")
    assert sorted(songs) == sorted(names[:4])
    assert set(index.left_out) == {f"train/{name}" for name in names[4:]}
    assert len(set(index.left_out.values())) == 5, "each has a reason of its own"
    assert (
        "S00.mid" in index.left_out["train/damaged"] and "metadata.yaml" in index.left_out["train/bad_yaml"]
    )
    assert len(list((tmp_path / "out").glob("*/"))) == 4
    assert list(index.remarks.values()) == [1, 1]
    assert songs["no_bass_stem"].stems == ("mix",)
    for seed, others in enumerate([(0, 100), (1, 101), (102,)]):
        song = songs[names[seed]]
        assert pitches(song) == [note.pitch for note in line(seed)]
        np.testing.assert_allclose(song.read("part"), tones(line(seed)), atol=1e-4)
        np.testing.assert_allclose(song.read("mix"), tones(line(seed)) + sum(map(noise, others)), atol=2e-4)


def test_babyslakhs_files_count_and_not_its_marks(tmp_path):
    """Its audio is WAV, every stem is marked as not rendered, and only those with audio have a loudness."""
    for seed in range(3):
        slakh_song(folder := tmp_path / f"baby/{seed}", seed)
        for file in list(folder.rglob("*.flac")):
            soundfile.write(file.with_suffix(".wav"), resample(soundfile.read(file)[0], RATE, 16_000), 16_000)
            file.unlink()
        metadata = yaml.safe_load((folder / "metadata.yaml").read_text())
        for track in metadata["stems"].values():
            track |= {"audio_rendered": False} | ({"integrated_loudness": -20.5} if seed else {})
        metadata["stems"]["S09"] = {"program_num": 34, "audio_rendered": False}  # a bass that is in no mix
        (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    (tmp_path / "baby/2/stems/S00.wav").unlink()

    _, songs = ingested(tmp_path, slakh="baby")
    assert [song.stems for song in songs.values()] == [("part", "drums", "rest")] * 2 + [("mix",)]
    assert pitches(songs["0"]) == [note.pitch for note in line(0)]
    np.testing.assert_allclose(songs["0"].read("part"), tones(line(0)), atol=0.02)


@pytest.mark.services
def test_the_real_slakhs_notes_are_those_that_sound(real_data, tmp_path):
    settings = DatasetSettings(slakh=str(real_data / "slakh/test"), seconds=20, sample_rate=RATE)
    (candidate,) = slakh.candidates(settings, tmp_path)
    (found,) = candidate.read(tmp_path)
    assert share_heard_at_their_pitch(found.song) > 0.7
    assert found.remark and found.song.stems == ("part", "rest")


def test_a_midi_file_that_slakh_rendered_twice_stays_in_one_part(tmp_path):
    for seed in range(6):
        slakh_song(
            tmp_path / f"slakh/{('train', 'validation', 'test')[seed % 3]}/{seed}", seed, f"work{seed // 2}"
        )
    index, _ = ingested(tmp_path, slakh="slakh")
    works = {entry.folder: entry.work for entry in index.songs}
    assert [len({works[f] for f in part}) for part in split_songs(index.songs, SplitSettings()).values()] == [
        1,
        1,
        1,
    ]
    index, _ = ingested(tmp_path, slakh="slakh", slakh_parts=True)
    assert [folder[-1] for folder in split_songs(index.songs, SplitSettings())["test"]] == ["2", "5"]


def test_recordings_pair_by_name_and_a_bad_one_loses_no_other(tmp_path):
    settings = recorded(tmp_path, 9)
    (tmp_path / "midi/0.mid").rename(tmp_path / "midi/0.MIDI")
    (tmp_path / "bass/1.flac").unlink()
    (tmp_path / "midi/3.mid").unlink()
    write(tmp_path / "bass/4.flac", 0 * noise(0))
    (tmp_path / "mixes/5.wav").write_bytes((tmp_path / "mixes/5.wav").read_bytes()[:5000])
    write(tmp_path / "mixes/6.flac", noise(0))
    write_midi(tmp_path / "midi/7.mid", [Note(second, 1, 40) for second in range(60)])
    write(tmp_path / "bass/8.flac", noise(0)[:RATE])
    (tmp_path / "mixes/._2.wav").write_bytes(b"what macOS leaves")

    index, songs = ingested(tmp_path, **settings, transpose=-1)
    assert [song.stems for song in songs.values()] == [("part", "rest"), ("mix",), ("part", "rest")]
    assert pitches(songs["2"]) == [note.pitch - 1 for note in line(2)]
    np.testing.assert_allclose(songs["2"].read("rest"), noise(2), atol=1e-4)
    assert sorted(index.left_out) == list("345678") and len(set(index.left_out.values())) == 6
    for name, named in zip("35678", ["MIDI", "5.wav", "6.flac", "60 s", "1 s"], strict=True):
        assert named in index.left_out[name]


def test_a_bands_midi_file_gives_only_the_instruments_notes(tmp_path):
    settings = recorded(tmp_path)
    write_midi(tmp_path / "midi/0.mid", line(0), program=34)
    band = mido.MidiFile(tmp_path / "midi/0.mid")
    band.tracks[0][:0] = [mido.Message(kind, channel=3, note=70) for kind in ("note_on", "note_off")]
    band.save(tmp_path / "midi/0.mid")
    assert pitches(ingested(tmp_path, **settings)[1]["0"]) == [note.pitch for note in line(0)]


def test_an_excerpt_starts_before_the_first_note_and_keeps_time_with_it(tmp_path):
    song = ingested(tmp_path, **recorded(tmp_path), seconds=2)[1]["0"]
    spans = [(note.start_seconds, note.end_seconds) for note in song.notes()]
    np.testing.assert_allclose(spans, [(0.5, 1.3), (1.5, 2)], atol=2e-3)
    np.testing.assert_allclose(song.read("part"), tones(line(0))[RATE // 2 :][: 2 * RATE], atol=1e-4)


@pytest.mark.skipif(not SOUNDFONT.exists(), reason="needs Debian's timgm6mb-soundfont")
def test_midi_files_are_rendered_and_a_copy_is_the_same_work(tmp_path):
    pytest.importorskip("tinysoundfont")
    for seed, program in enumerate([33, 33, 34, 0]):
        write_midi(tmp_path / f"midi/{seed}.mid", line(seed), program)
    shutil.copy(tmp_path / "midi/0.mid", tmp_path / "midi/copy.mid")
    (tmp_path / "midi/bad.mid").write_bytes(b"")
    index, songs = ingested(tmp_path, midi="midi", soundfont=str(SOUNDFONT), takes=2)
    assert (len(index.songs), len({entry.work for entry in index.songs})) == (8, 3)
    assert set(index.left_out) == {"3.mid", "bad.mid"}
    assert share_heard_at_their_pitch(songs["1"]) == 1
    with pytest.raises(FormatError, match=r"0\.mid"):
        ingested(tmp_path, midi="midi", soundfont="midi/0.mid")


def test_composed_songs_are_seeded_and_sound_as_written(tmp_path):
    first, songs = ingested(tmp_path, composed=3, seconds=4)
    assert np.mean([share_heard_at_their_pitch(song) for song in songs.values()]) > 0.8
    assert ingested(tmp_path, composed=4, seconds=4)[0].songs[:3] == first.songs
    assert min(pitches(ingested(tmp_path, composed=3, seconds=2, instrument="guitar")[1]["song1"])) >= 40


def test_memory_does_not_grow_with_the_songs(tmp_path):
    settings = recorded(tmp_path, 24)

    def ingest(count):
        assert len(ingested(tmp_path, **settings, most_songs=count)[1]) == count

    ingest(3)  # pays for the imports
    assert fits_in(peak_bytes(lambda: ingest(3)) + 2 * noise(0).nbytes, lambda: ingest(24))


def test_too_few_songs_are_refused_with_the_reason(tmp_path):
    settings = recorded(tmp_path)
    (tmp_path / "midi/1.mid").unlink()
    with pytest.raises(AudioError, match=r"\b2\b.*\b3\b.*\b1: .*MIDI"):
        ingested(tmp_path, **settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "slakh.*audio.*composed"),
        ({"midi": "midi"}, "soundfont"),
        ({"slakh": "x", "audio": "y"}, "'audio'.*slakh"),
        ({"audio": "x", "soundfont": "y"}, "'soundfont'.*recorded"),
        ({"composed": 9, "instrument": "kazoo"}, "kazoo.*bass.*guitar"),
    ],
)
def test_settings_name_one_kind_of_data(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        parse(DatasetSettings, settings, "here")


def test_songs_are_dealt_60_20_20_and_new_ones_hardly_move_the_old():
    def parts(count, **split):
        entries = [Entry(folder=f"{n}", work=f"{n}", digest="") for n in range(count)]
        return [set(part) for part in split_songs(entries, SplitSettings(**split)).values()]

    assert [len(part) for part in parts(100)] == [60, 20, 20]
    assert len(set.union(*parts(100))) == 100
    assert sum(len(old - new) for old, new in zip(parts(100), parts(101), strict=True)) <= 2
    assert parts(100, seed=1) != parts(100)
    for split in ({}, {"test_fraction": 0.85, "validation_fraction": 0.01}):
        assert [len(part) for part in parts(3, **split)] == [1, 1, 1]
