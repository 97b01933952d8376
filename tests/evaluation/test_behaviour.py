import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from support.scoring import RATE, filter_model, parts_of, whining_model

from ampfit.audio.files import read_mono
from ampfit.evaluation.behaviour import measure_behaviour
from ampfit.evaluation.device_profile import profile_device
from ampfit.evaluation.faults import audible_faults
from ampfit.formats.load import load_any
from ampfit.models.engine import play
from ampfit.models.family import Spec
from ampfit.models.model import Model

DATA = Path(os.environ.get("AMPFIT_TEST_DATA", "../shared/data"))


class FormulaSpec(Spec):
    """Plays a function of the whole signal, from rest."""

    kind: str = "formula"
    formula: Any

    def memory_samples(self, sample_rate):
        return 0

    def stream(self, weights, sample_rate, as_played):
        return self

    def process(self, dry, out):
        out[:] = self.formula(dry.astype(float))

    def reset(self):
        pass


def seconds_of(signal):
    return np.arange(len(signal)) / RATE


def notes():
    """Twenty notes of many pitches and levels, which peak at 0.25 and end in a pause."""
    time, random = np.arange(RATE // 2) / RATE, np.random.default_rng(0)
    shape = np.minimum(time / 0.06, 1) * np.exp(-3 * time) * np.clip((0.39 - time) / 0.02, 0, 1)
    played = [
        level * shape * np.sin(2 * np.pi * hz * time)
        for level, hz in random.uniform((0.4, 110), (1, 660), (20, 2))
    ]
    return np.float32(0.25 * np.concatenate(played) / np.abs(played[:16]).max())


DRY = notes()


def heard(device, dry=DRY):
    return profile_device(parts_of(dry, np.float32(device(dry.astype(float)))))


def measured(model, device, dry=DRY):
    """The figures, and the words for the faults among them but aliasing, which every clipper here has."""
    model = model if isinstance(model, Model) else Model(FormulaSpec(formula=model), {}, RATE)
    figures = measure_behaviour(model, heard(device, dry))
    assert all(map(math.isfinite, figures.values()))
    return figures, [fault.word for fault in audible_faults(figures) if fault.word != "aliasing"]


def db(ratio):
    return 20 * math.log10(ratio)


def wire(x):
    return x


def clipper(x):
    return np.clip(40 * x, -0.5, 0.5)


def dull(x):
    return lfilter(*butter(4, 200, fs=RATE), x)


def compressor(x, release_seconds=1.5):
    decay = np.exp(seconds_of(x) / release_seconds)
    envelope = np.maximum.accumulate(np.abs(x) * decay) / decay
    return x * np.maximum(envelope / 0.05, 1) ** -0.75


def since_overload(x):
    """Seconds since the input was last beyond anything in the recording."""
    return seconds_of(x) - np.maximum.accumulate(np.where(np.abs(x) > 0.3, seconds_of(x), -1e9))


DEVICES = {
    "wire": wire,
    "low-pass": dull,
    "clipper": clipper,
    "nearly clean": np.tanh,
    "clipper that one note reached": lambda x: np.clip(x, -0.22, 0.22),
    "clipper with a clean path": lambda x: x + 0.5 * clipper(x),
    "rectifier": lambda x: np.maximum(x, 0),
    "expander": lambda x: x * np.abs(x),
    "with DC": lambda x: clipper(x) - 0.2,
    "compressor": compressor,
}


@pytest.mark.parametrize("gain", [1e-3, 30])
@pytest.mark.parametrize("name", DEVICES)
def test_a_perfect_model_has_no_fault_at_any_recording_level(name, gain):
    def device(x):
        return gain * DEVICES[name](x)

    assert measured(device, device)[1] == []


@pytest.mark.parametrize("gain", [1, 0.01])
@pytest.mark.parametrize(("amplitude", "words"), [(0.01, ["whine"]), (0.0003, [])])
def test_a_whine_is_judged_against_the_playing_level(amplitude, words, gain):
    def device(x):
        return gain * np.sign(x) / 2

    figures, found = measured(lambda x: device(x) + gain * amplitude * np.sin(9000 * seconds_of(x)), device)
    assert figures["idle_noise_dbfs"] == pytest.approx(db(gain * amplitude / math.sqrt(2)), abs=0.01)
    assert figures["idle_noise_db"] == pytest.approx(db(amplitude * math.sqrt(2)), abs=0.2)
    assert found == words


def test_a_whine_that_only_playing_sets_off_is_found():
    def model(x):
        return x + 0.01 * np.sin(9000 * seconds_of(x)) * (np.cumsum(np.abs(x)) > 0)

    assert measured(model, wire)[1] == ["whine"]


def test_a_real_network_that_oscillates_whines():
    model = whining_model()
    idle = play(model, np.zeros(RATE, np.float32))
    figures, found = measured(model, wire)
    assert figures["idle_noise_dbfs"] == pytest.approx(db(idle.std()), abs=0.5)
    assert found == ["whine"]


def test_an_oscillation_that_only_the_plugins_activations_keep_up_counts():
    model = whining_model(loop_gain=0.998)  # their slope at zero is 1.004
    assert play(model, np.zeros(RATE, np.float32))[-100:].std() < 1e-8
    assert measured(model, wire)[0]["idle_noise_dbfs"] > -80


@pytest.mark.parametrize(
    ("own", "models", "excess"),
    [(0, 0.02, 0.02), (0.1, 0.1, 0), (0.1, 0, 0), (0.1, 0.13, 0.03), (0.1, -0.02, 0.02)],
)
def test_dc_counts_beyond_the_devices_own(own, models, excess):
    figures, found = measured(filter_model([1], bias=models), lambda x: x + own)
    assert 10 ** (figures["idle_dc_dbfs"] / 20) == pytest.approx(abs(models), abs=1e-6)
    assert 10 ** (figures["excess_dc_db"] / 20) * heard(wire).wet_rms == pytest.approx(excess, abs=1e-6)
    assert found == ["DC"] * (excess > 0)


def test_a_thump_in_one_pause_excuses_no_dc():
    def device(x):
        return x + 0.1 * (np.abs(seconds_of(x) - 0.45) < 0.05)

    figures, _ = measured(filter_model([1], bias=0.01), device)
    assert figures["excess_dc_db"] == pytest.approx(db(0.01 / heard(device).wet_rms), abs=0.01)


def test_a_slow_drift_is_dc_and_no_whine():
    assert measured(lambda x: x + 0.01 * np.sin(10 * seconds_of(x)), wire)[1] == ["DC"]


def test_aliasing_is_measured_at_the_playing_level_however_long_the_pauses():
    tone = np.float32(0.4 * np.sin(2000 * np.arange(RATE) / RATE))
    # At this rate the third harmonic of the highest tone folds, and no other. 4 sin³ x = 3 sin x - sin 3x.
    expected = db(0.4**3 / 4 / (0.4 + 0.4**3 * 3 / 4)) - 10 * math.log10(3)
    for pause_seconds in (0, 150):
        figures, _ = measured(lambda x: x + x**3, wire, np.pad(tone, (0, pause_seconds * RATE)))
        assert figures["aliasing_db"] == pytest.approx(expected, abs=0.05)


def test_going_past_the_level_at_which_the_device_saturates():
    def model(x):
        return clipper(x) + np.sign(x) * np.clip(np.abs(x) - 0.25, 0, 0.5) * (10 ** (8 / 20) - 1)

    figures, found = measured(model, clipper)
    assert figures["hot_overshoot_db"] == pytest.approx(8, abs=0.1)
    assert found == ["spikes"]


def test_a_linear_device_must_stay_linear():
    figures, found = measured(lambda x: x / np.where(since_overload(x) < 1, 4, 1), wire)
    assert figures["hot_shortfall_db"] == pytest.approx(12, abs=0.3)
    assert found == ["chokes"]
    assert measured(lambda x: np.clip(x, -0.25, 0.25), wire)[1] == ["chokes"]
    assert measured(lambda x: x + 4 * np.sign(x) * np.maximum(np.abs(x) - 0.25, 0), wire)[1] == ["spikes"]


def test_a_saturated_device_must_not_fall_silent():
    assert measured(lambda x: clipper(x) * (since_overload(x) > 0.2), clipper)[1] == ["chokes"]


@pytest.mark.parametrize("gain", [0.5, 0, -1])
def test_a_model_that_stays_changed_after_a_burst_sticks(gain):
    def model(x):
        return np.sign(x) * np.where((since_overload(x) > 0.2) & (since_overload(x) < 60), gain, 1)

    steady = np.float32(0.25 * np.sin(2000 * np.arange(5 * RATE) / RATE))
    burst_ends = np.float32(np.r_[steady[: 4 * RATE], np.zeros(RATE)])
    figures, found = measured(model, np.sign, burst_ends)
    assert figures["recovery_error_db"] == pytest.approx(db(1 - gain), abs=0.1)
    assert (figures["recovery_seconds"], found) == (1.5, ["sticks"])


def test_a_short_sag_is_timed_and_is_no_fault():
    steady = np.float32(0.25 * np.sin(2000 * np.arange(5 * RATE) / RATE))
    figures, found = measured(
        lambda x: np.sign(x) * np.where(since_overload(x) < 0.3, 0.8, 1), np.sign, steady
    )
    assert (figures["recovery_seconds"], figures["recovery_error_db"], found) == (0.3, -150, [])


def test_a_compressors_release_is_timed_and_is_no_fault():
    figures, found = measured(compressor, compressor)
    assert figures["recovery_seconds"] > 1
    assert found == []


def test_a_reverbs_tail_is_neither_noise_nor_a_failure_to_recover():
    response = np.random.default_rng(0).standard_normal(2 * RATE) / 1000
    response[0] = 1
    model = filter_model(response)
    assert measured(model, lambda x: play(model, np.float32(x)))[1] == []


def test_the_test_part_is_never_heard():
    parts = parts_of(DRY, DRY)
    spoilt = replace(parts, test=(replace(parts.test[0], dry=9 * DRY, wet=DRY + 5),))
    model = whining_model()
    assert measure_behaviour(model, profile_device(spoilt)) == measure_behaviour(model, profile_device(parts))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("broken", [np.nan, np.inf, 1e30])
def test_a_model_that_overflows_gets_finite_figures_and_is_at_fault(broken):
    found = measured(lambda x: np.where(since_overload(x) < 60, broken, x), wire)[1]
    assert {"spikes", "whine"} <= set(found)


@pytest.mark.services
@pytest.mark.skipif(not (DATA / "nam").is_dir(), reason="needs the real models in AMPFIT_TEST_DATA")
@pytest.mark.parametrize(
    "name", ["a1-standard.nam", "a2-amp.nam", "a2-fuzz.nam", "lstm.nam", "cabinet-ir.wav"]
)
def test_a_published_model_is_a_sound_model_of_itself(name):
    guitar, rate = read_mono(min((DATA / "di").glob("*Guitar.wav")))
    dry, model = 0.5 * guitar[: 10 * rate] / np.abs(guitar).max(), load_any(DATA / "nam" / name)
    figures = measure_behaviour(model, profile_device(parts_of(dry, play(model, dry, rate), rate)))
    assert {fault.word for fault in audible_faults(figures)} <= {"aliasing"}
