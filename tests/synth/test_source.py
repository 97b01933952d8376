from typing import get_args

import numpy as np
import pytest
from scipy import special
from support.tones import cents_off

from ampfit.audio.files import write_audio
from ampfit.config.base import parse
from ampfit.config.synth import Instrument, Partial, SourceSettings
from ampfit.errors import AudioError, ConfigError
from ampfit.synth.notes import Note, random_performance
from ampfit.synth.source import render_notes, render_source

INSTRUMENTS = get_args(Instrument)


@pytest.fixture(scope="module")
def settings_for(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "note.wav"
    phase = 2 * np.pi * 301.7 * np.arange(3 * 32_000) / 32_000
    write_audio(path, np.pad(0.3 * np.sin(phase) + 0.4 * np.sin(2 * phase), (9000, 0)), 32_000)
    return lambda name, **more: SourceSettings(
        instrument=name, sample=str(path) if name == "sampled" else None, **more
    )


def line_levels(instrument, count, **more):
    """Of the harmonics of a held 440 Hz, once its envelope has settled."""
    wave = render_notes([Note(0, 2, 69)], SourceSettings(instrument=instrument, **more))
    return np.abs(np.fft.rfft(wave[48_000:96_000] * np.hanning(48_000)))[440::440][:count]


@pytest.mark.parametrize("name", [name for name in INSTRUMENTS if name != "drum"])
@pytest.mark.parametrize(("rate", "pitches"), [(48_000, range(40, 89, 2)), (44_100, [*range(41, 89, 2), 88])])
def test_pitch_is_within_3_cents_from_e2_to_e6(settings_for, name, rate, pitches):
    for pitch in pitches:
        wave = render_notes([Note(0, 0.45, pitch)], settings_for(name, sample_rate=rate, seed=pitch))
        held = wave[round(0.1 * rate) : round(0.45 * rate)]
        assert abs(cents_off(held, 440 * 2 ** ((pitch - 69) / 12), rate)) < 3, pitch


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_notes_have_no_dc_and_end_smoothly(settings_for, name):
    wave = render_notes([Note(0.1, 0.3, 52)], settings_for(name, seconds=2.5))
    end = np.flatnonzero(wave)[-1]
    assert not wave[:4800].any() and wave[4800:5000].any()
    assert abs(wave.mean()) < 0.005 * wave.std()
    assert np.abs(wave[end - 50 :]).max() < 1e-3
    assert np.abs(wave).max() == pytest.approx(10 ** (-6 / 20))


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_every_midi_key_plays_at_the_lowest_rate(settings_for, name):
    notes = [Note(0.01 * pitch, 0.01 * (pitch % 2), pitch, (pitch + 1) / 128) for pitch in range(128)]
    wave = render_notes(notes, settings_for(name, sample_rate=8000))
    assert np.isfinite(wave).all() and wave.any()


def test_the_trombones_lines_are_bessel_functions():
    k, index = np.arange(1, 8), 5 * 0.75
    expected = np.abs(special.jv(k - 1, index) - special.jv(-k - 1, index))
    levels = line_levels("trombone", 7)
    np.testing.assert_allclose(levels / levels.max(), expected / expected.max(), atol=1e-3)


@pytest.mark.parametrize("name", ["clarinet", "harp", "overdriven_guitar"])
def test_only_odd_harmonics(name):
    levels = line_levels(name, 6)
    assert levels[1::2].max() < 0.01 * levels[2]


def test_partials_have_their_levels_and_none_alias():
    partials = [
        Partial(sustain=1),
        Partial(ratio=3, level_db=-20, sustain=0.5, decay_ms=20),
        Partial(ratio=60),
    ]
    levels = line_levels("additive", 54, partials=partials)
    np.testing.assert_allclose(levels / levels[0], [1, 0, 0.05, *[0] * 51], atol=1e-4)
    wave = render_notes([Note(0, 1, 69)], SourceSettings(instrument="additive", partials=partials[2:]))
    assert not wave.any()


def test_the_guitar_decays_and_the_overdriven_loop_sustains():
    def kept(name):
        wave = render_notes([Note(0, 2, 57)], SourceSettings(instrument=name))
        return wave[86_400:96_000].std() / wave[4800:14_400].std()

    assert kept("guitar") < 0.1 and kept("overdriven_guitar") > 0.9


def test_the_drum_is_short_and_has_no_pitch():
    wave = render_notes([Note(0, 1, 45)], SourceSettings(instrument="drum"))
    correlation = np.fft.irfft(np.abs(np.fft.rfft(wave)) ** 2)
    assert np.abs(correlation[50:2000]).max() < 0.2 * correlation[0]
    assert np.sum(wave[9600:] ** 2) < 1e-3 * np.sum(wave**2)


def test_a_performance_follows_its_seed():
    first, again, other = (render_source(SourceSettings(seconds=2, seed=seed)) for seed in (1, 1, 2))
    assert first.shape == (96_000,) and first.dtype == np.float32
    assert np.array_equal(first, again) and abs(np.corrcoef(first, other)[0, 1]) < 0.1


def test_a_performance_varies_in_pitch_and_level():
    notes = random_performance(40, np.random.default_rng(0))
    pitches, velocities = np.array([(note.pitch, note.velocity) for note in notes]).T
    assert pitches.min() >= 40 and pitches.max() <= 88 and len(set(pitches)) > 30
    assert velocities.max() > 3 * velocities.min()


def test_a_sample_needs_a_pitch(tmp_path):
    write_audio(tmp_path / "hiss.wav", np.random.default_rng(0).uniform(-0.5, 0.5, 8000), 16_000)
    hiss = {"instrument": "sampled", "sample": "hiss.wav", "seconds": 1}
    with pytest.raises(AudioError, match=r"hiss\.wav.*sample_hz"):
        render_source(SourceSettings(**hiss), tmp_path)
    assert render_source(SourceSettings(**hiss, sample_hz=200), tmp_path).any()


@pytest.mark.parametrize("values", [{"instrument": "sampled"}, {"sample": "a.wav"}, {"partials": [{}]}])
def test_settings_must_suit_the_instrument(values):
    with pytest.raises(ConfigError, match="instrument"):
        parse(SourceSettings, values, "source")
