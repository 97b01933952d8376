"""The shipped model, on sounds whose notes are known."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.bass_lines import KEYS, LINE, RATE, SECONDS, band, bass

from ampfit.audio.files import read_mono
from ampfit.dsp.pitch import STEP_SECONDS, track_pitch
from ampfit.dsp.resampling import resample
from ampfit.errors import ConfigError
from ampfit.songs.inference import separation
from ampfit.songs.inference.separation import separate
from ampfit.songs.inference.transcription import activations, transcribe
from ampfit.songs.metrics import note_metrics, sdr_db
from ampfit.songs.model import shipped_model
from ampfit.songs.rendering import timbres
from ampfit.songs.rendering.mixing import at_level
from ampfit.synth.notes import Note


def notes_in(samples, rate=RATE):
    return transcribe(shipped_model(), [samples], rate).notes


def separated(blocks, rate=RATE):
    return [np.concatenate(side) for side in zip(*separate(shipped_model(), blocks, rate), strict=True)]


@pytest.mark.parametrize(("gain", "rate", "cents"), [(1, RATE, 0), (0.003, 44_100, 35), (40, 8000, -40)])
def test_a_solo_bass_at_any_level_rate_and_tuning(gain, rate, cents):
    played = bass([replace(note, pitch=note.pitch + cents / 100) for note in LINE])
    heard = transcribe(shipped_model(), [resample(gain * played, RATE, rate)], rate)
    assert tuple(note.pitch for note in heard.notes) == KEYS
    assert note_metrics(LINE, heard.notes)["onset_offset_f"] == 1
    assert heard.tuning_cents == pytest.approx(cents, abs=8) and heard.seconds == pytest.approx(SECONDS)


def test_a_long_mix_in_small_stereo_blocks():
    mix = np.tile(bass() + sum(band().values()), 4)
    truth = [replace(n, start_seconds=n.start_seconds + k * SECONDS) for k in range(4) for n in LINE]
    found = transcribe(shipped_model(), np.array_split(np.column_stack([mix, mix]), 97), RATE).notes
    assert note_metrics(truth, found)["onset_f"] > 0.8  # a kick off the beat can split a note
    assert note_metrics(notes_in(mix), found)["onset_offset_f"] == 1


def test_louder_notes_have_higher_velocities():
    soft, middle, loud = notes_in(bass([Note(0.3 + k, 0.6, 33, v) for k, v in enumerate((0.4, 0.6, 0.9))]))
    assert soft.velocity + 0.1 < middle.velocity < loud.velocity - 0.1


def test_a_slide_is_a_bend():
    (note,) = notes_in(bass([Note(0.3, 1.2, 38, bends=((0.4, 0.0), (0.6, 5.0)))]))
    np.testing.assert_allclose(note.pitch_at([0.2, 1.0]), [38, 43], atol=0.25)


def test_no_bass_gives_no_notes():
    hiss = np.random.default_rng(0).standard_normal(3 * RATE, np.float32)
    hum = np.sin(2 * np.pi * 50 * np.arange(3 * RATE) / RATE, dtype=np.float32) + 0.1 * hiss
    for samples in (hiss[:0], hiss[:1], 0 * hiss, 0 * hiss + 0.5, np.nan * hiss, hiss, 1e-3 * hum):
        assert notes_in(samples) == []
    assert notes_in(band()["drums"]) == notes_in(sum(band().values())) == []


def test_a_guitar_is_no_bass_and_a_bass_that_joins_it_is_found():
    guitar = np.tile(band()["rest"], 4)
    assert notes_in(guitar) == []
    found = notes_in(np.concatenate([guitar, guitar + np.tile(bass(), 4), guitar]))
    truth = [replace(n, start_seconds=n.start_seconds + k * SECONDS) for k in range(4, 8) for n in LINE]
    assert note_metrics(truth, found)["onset_f"] > 0.9


def test_a_bass_far_along_in_the_same_chunk_changes_nothing():
    guitar, line = (resample(np.tile(each, 4), RATE, 8000)[:131_072] for each in (band()["rest"], bass()))
    line[:114_000] = line[-4000:] = 0  # the transform wraps round
    songs = (np.stack([song, 0 * song]) / guitar.std() for song in (guitar, guitar + line))
    first, second = (activations(shipped_model().transcriber, song).level[:, 50:150] for song in songs)
    np.testing.assert_allclose(first, second, atol=0.1)


def test_chunks_that_disagree_join_without_a_click(monkeypatch):
    levels = iter([0.0, 1.0])
    monkeypatch.setattr(separation, "_part", lambda *given: np.full_like(given[-1].samples, next(levels)))
    part = separated([np.zeros(15 * 8000, np.float32)], 8000)[0][:, 0]
    assert part[-1] == pytest.approx(1) and np.abs(np.diff(part)).max() < 1e-3


@pytest.mark.parametrize("lateness", [0, 190])
@pytest.mark.parametrize("right", [0, 0.3, 0.7])
def test_a_bass_that_is_panned_or_wide_is_still_heard(right, lateness):
    part = np.column_stack([bass(), right * np.roll(bass(), lateness)])
    song = part + 0.5 * np.column_stack([band()["drums"], sum(band().values())])
    assert note_metrics(LINE, notes_in(song))["onset_f"] > 0.8
    assert sdr_db(part, separated([song])[0]) > 6


def test_stereo_helps_against_a_guitar_that_doubles_the_bass():
    chords = [replace(note, pitch=note.pitch + step) for note in LINE for step in (24, 31)]
    guitar = at_level(timbres.plucked(chords, len(bass()), RATE, np.random.default_rng(0)), -22)
    stereo, mono = np.column_stack([bass() + 2 * guitar, bass()]), bass() + guitar
    assert (
        sdr_db(bass(), separated([stereo])[0].mean(axis=1)) > sdr_db(bass(), separated([mono])[0][:, 0]) + 2
    )


def test_a_real_bass_agrees_with_a_pitch_tracker(real_data):
    samples, rate = read_mono(real_data / "di" / "Downtown - Bass.wav")
    tracked = 69 + 12 * np.log2(track_pitch(samples[: 10 * rate], rate) / 440)
    times, found = np.arange(len(tracked)) * STEP_SECONDS, np.zeros(len(tracked))
    for note in notes_in(samples[: 10 * rate], rate):
        during = (note.start_seconds <= times) & (times < note.end_seconds)
        found[during] = note.pitch_at(times[during] - note.start_seconds)
    assert np.mean(np.abs(found - tracked)[np.isfinite(tracked)] < 0.5) > 0.85


@pytest.mark.parametrize("name", ["Fast Thrash", "Pop Punk"])
def test_a_real_palm_muted_riff_is_no_bass(real_data, name):
    assert notes_in(*read_mono(real_data / "di" / f"{name} - Guitar.wav")) == []


def test_the_bass_is_separated_and_keeps_its_place():
    part, others = (resample(np.tile(each, 4), RATE, 22_050) for each in (bass(), sum(band().values())))
    song = np.column_stack([part + others, 0.5 * (part + others)])
    found, rest = separated(np.array_split(song, 31), 22_050)
    np.testing.assert_allclose(found + rest, song, atol=1e-6)
    np.testing.assert_allclose(found[:, 1], 0.5 * found[:, 0], atol=1e-5)
    assert sdr_db(part, found[:, 0]) > sdr_db(part, part + others) + 7


@pytest.mark.parametrize(("length", "rate"), [(1, 48_000), (4411, 44_100), (777, 8000)])
def test_a_scrap_keeps_its_length(length, rate):
    song = bass()[4000:][:length]
    np.testing.assert_allclose(sum(separated([song], rate)), song[:, None], atol=1e-6)


def test_a_transcriber_cannot_separate():
    with pytest.raises(ConfigError, match="mask"):
        next(separate(shipped_model().transcriber, [bass()], RATE))


def test_using_the_shipped_model_imports_nothing_slow():
    code = """
import sys, numpy
from ampfit.songs import model
from ampfit.songs.inference import separation
from ampfit.songs.inference import transcription
noise = [numpy.random.default_rng(0).random(8000)]
transcription.transcribe(model.shipped_model(), noise, 8000)
list(separation.separate(model.shipped_model(), noise, 8000))
print({"torch", "numba", "scipy.signal"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
