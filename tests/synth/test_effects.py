"""Each effect against its closed form, or against its difference equation run sample by sample."""

import numpy as np
import pytest
from scipy import signal

from ampfit.audio.files import write_audio
from ampfit.config.effects import EFFECTS, parse_chain, referenced_files
from ampfit.errors import AudioError, ConfigError
from ampfit.synth.chain import apply_chain

RATE = 16_000
NOISE = (0.1 * np.random.default_rng(0).standard_normal(20_000)).astype(np.float32)
IMPULSE = signal.unit_impulse(2 * RATE, dtype=np.float32)
WITHOUT_FILES = [name for name, kind in EFFECTS.items() if "path" not in kind.model_fields]


def play(dry, effect, rate=RATE, **settings):
    return apply_chain(dry, rate, parse_chain({"effect": effect, **settings}))


@pytest.mark.parametrize(
    ("effect", "settings", "response"),
    [
        ("gain", {"gain_db": -20}, lambda z: 0.1),
        ("echo", {"delay_ms": 10, "gain": 0.9}, lambda z: 1 + 0.9 * z**-160),
        ("plain_reverb", {"delay_ms": 7, "feedback": -0.8}, lambda z: 1 / (1 + 0.8 * z**-112)),
        ("lowpass_reverb", {"delay_ms": 7, "feedback": 0.8}, lambda z: 1 / (1 - 0.4 * (z**-112 + z**-113))),
        ("flanger", {"rate_hz": 0}, lambda z: 0.7 * (z**16 + 1) / (z**16 - 0.7)),
    ],
)
def test_transfer_function(effect, settings, response):
    z = np.exp(2j * np.pi * np.fft.rfftfreq(len(IMPULSE)))
    np.testing.assert_allclose(np.fft.rfft(play(IMPULSE, effect, **settings)), response(z), atol=1e-4)


def test_schroeder_is_four_combs_into_two_allpasses():
    z = np.exp(2j * np.pi * np.fft.rfftfreq(len(IMPULSE)))
    gains = {delay: 0.001 ** (delay / RATE / 0.5) for delay in (475, 594, 658, 699)}
    tail = sum(np.sqrt(1 - gain**2) / 2 / (z**delay - gain) for delay, gain in gains.items())
    for delay in (80, 27):
        tail *= (z**-delay - 0.7) / (1 - 0.7 * z**-delay)
    wet = play(IMPULSE, "schroeder_reverb", decay_seconds=0.5, mix=0.25)
    np.testing.assert_allclose(np.fft.rfft(wet), 0.75 + 0.25 * tail, atol=1e-4)


def test_schroeder_falls_60_db_in_its_decay_time():
    wet = play(IMPULSE, "schroeder_reverb", decay_seconds=0.8, mix=1).astype(float)
    early, late = (np.sum(wet[round(seconds * RATE) :] ** 2) for seconds in (0.2, 1.0))
    assert 10 * np.log10(early / late) == pytest.approx(60, abs=2)


def test_convolution_is_the_direct_sum(tmp_path):
    write_audio(tmp_path / "room.wav", NOISE[:300], RATE)
    chain = parse_chain({"effect": "convolution_reverb", "path": "room.wav", "mix": 0.5})
    expected = (NOISE + np.convolve(NOISE, NOISE[:300])[: len(NOISE)]) / 2
    np.testing.assert_allclose(apply_chain(NOISE, RATE, chain, tmp_path), expected, atol=1e-6)
    assert referenced_files([*chain, *chain]) == ["room.wav"]


@pytest.mark.parametrize("tap", [0, 200])
@pytest.mark.parametrize("response_rate", [11_025, 48_000])
def test_a_response_at_another_rate_keeps_its_gain_and_timing(tmp_path, response_rate, tap):
    write_audio(tmp_path / "wire.wav", signal.unit_impulse(400, tap, np.float32), response_rate)
    time = np.arange(RATE) / RATE
    wet = play(np.sin(2 * np.pi * 500 * time), "convolution_reverb", path=str(tmp_path / "wire.wav"))
    expected = np.sin(2 * np.pi * 500 * (time - tap / response_rate))
    np.testing.assert_allclose(wet[2000:-2000], expected[2000:-2000], atol=2e-3)


@pytest.mark.parametrize("effect", ["vibrato", "flanger", "chorus"])
def test_swept_combs_follow_their_difference_equation(effect):
    comb = EFFECTS[effect]()
    line, expected = np.zeros(len(NOISE) + 1000), np.zeros(len(NOISE))  # negative indices read zeros
    for n, sample in enumerate(NOISE.tolist()):
        sweep = (1 + np.sin(2 * np.pi * comb.rate_hz * n / RATE)) / 2
        whole, fraction = divmod((comb.delay_ms + comb.depth_ms * sweep) * RATE / 1000, 1)
        for _ in range(1 if whole else 60):  # under one sample, iterate to the fixed point
            swept = (1 - fraction) * line[n - int(whole)] + fraction * line[n - int(whole) - 1]
            line[n] = sample + comb.feedback * swept
        expected[n] = comb.blend * line[n] + comb.feedforward * swept
    np.testing.assert_allclose(play(NOISE, effect), expected, atol=1e-6)


def test_vibrato_is_phase_modulation():
    time = np.arange(RATE) / RATE
    expected = np.sin(2 * np.pi * 200 * (time - 0.0005 * (1 + np.sin(2 * np.pi * 5 * time))))
    np.testing.assert_allclose(play(np.sin(2 * np.pi * 200 * time), "vibrato")[20:], expected[20:], atol=1e-3)


def test_tremolo_is_amplitude_modulation():
    expected = 0.7 - 0.3 * np.sin(2 * np.pi * 4 * np.arange(RATE) / RATE)
    np.testing.assert_allclose(play(np.ones(RATE), "tremolo", depth=0.6, rate_hz=4), expected, atol=1e-6)


@pytest.mark.parametrize("phase", [0, 1])
def test_robot_resets_a_sine_to_a_cosine_at_every_hop(phase):
    n = np.arange(RATE)
    wet = play(np.sin(2 * np.pi * 1050 * n / RATE + phase), "robot", pitch_hz=100)
    within = n % 160
    fading = np.cos(np.pi * within / 320) ** 2
    expected = (fading**2 - (1 - fading) ** 2) * np.cos(2 * np.pi * 1050 * within / RATE)
    np.testing.assert_allclose(wet[320:-320], expected[320:-320], atol=1e-5)


@pytest.mark.parametrize("effect", WITHOUT_FILES)
def test_any_length_and_rate_plays_and_silence_stays_silent(effect):
    for length, rate in ((0, RATE), (1, 8000), (100, 384_000)):
        wet = play(NOISE[:length], effect, rate)
        assert wet.shape == (length,) and wet.dtype == np.float32 and np.isfinite(wet).all()
    assert not play(np.zeros(1000), effect).any()


@pytest.mark.parametrize(
    "effect", [name for name, kind in EFFECTS.items() if "feedback" in kind.model_fields]
)
@pytest.mark.parametrize("feedback", [1, -1, 1.5])
def test_unstable_feedback_is_refused(effect, feedback):
    with pytest.raises(ConfigError, match=r"feedback.*unstable"):
        parse_chain({"effect": effect, "feedback": feedback})


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        (["pedal", "ecko"], "link 2.*'ecko'.*gain, echo"),
        ([{"gain": 1}], "`effect`"),
        ([{"effect": "echo", "delay": 3}], "'delay_ms'"),
        (["model"], "`path`"),
        (None, "effects"),
    ],
)
def test_bad_chains_are_explained(chain, message):
    with pytest.raises(ConfigError, match=message):
        parse_chain(chain)


def test_overflow_and_damage_are_refused():
    with pytest.raises(ConfigError, match="overflows"):
        apply_chain(NOISE, RATE, parse_chain([{"effect": "gain", "gain_db": 60}] * 20))
    with pytest.raises(AudioError, match="finite"):
        play(np.array([0, np.nan]), "echo")
