import numpy as np
import pytest
from support.captures import RATE, delayed, hiss
from support.knobs import knob_pedal

from ampfit.capture.knobs.record.probe import measure_probe, probe_signal

SEND = probe_signal(RATE, -18)


def heard(gain=1.0, latency=300, seed=0, **setting):
    wet = delayed(gain * knob_pedal(SEND, setting | {"gain": setting.get("drive", 5)}), latency)[: len(SEND)]
    hum = 3e-4 * np.sin(2 * np.pi * 100 / RATE * np.arange(len(SEND)) + seed)
    return measure_probe(wet + hum + hiss(len(SEND), 1e-4, seed), RATE)


@pytest.mark.parametrize("setting", [{"drive": 0, "tone": 0}, {}, {"drive": 10, "tone": 10}])
def test_one_setting_sounds_alike_through_other_noise_and_latency(setting):
    first = heard(**setting)
    assert not first.is_silent
    assert all(heard(latency=2500 * seed, seed=seed, **setting).sounds_like(first) for seed in range(1, 6))


@pytest.mark.parametrize("turned", [{"drive": 5.5}, {"tone": 5.5}, {"bright": "on"}])
def test_half_a_mark_of_one_knob_is_heard(turned):
    assert not heard(seed=1, **turned).sounds_like(heard())


def test_noise_alone_is_silence_and_a_change_of_gain_is_measured():
    assert all(heard(gain=0, seed=seed).is_silent for seed in range(10))
    assert measure_probe(np.zeros_like(SEND), RATE).is_silent
    assert heard(gain=0.5, seed=1).louder_db(heard()) == pytest.approx(-6, abs=0.1)
