import numpy as np
import pytest
from scipy import optimize, signal

from ampfit.config.effects import AmplifierSettings, InterfaceSettings, PedalSettings
from ampfit.config.synth import SourceSettings
from ampfit.synth.chain import apply_chain
from ampfit.synth.devices import diode_clipper
from ampfit.synth.source import render_source

RATE = 48_000
DEVICES = [PedalSettings(), AmplifierSettings(), AmplifierSettings(cabinet=False)]
HZ = np.array([100, 300, 650, 1500, 3000])


def small_signal_db(device, hz=HZ):
    response = apply_chain(1e-6 * signal.unit_impulse(RATE), RATE, [device])
    return 20 * np.log10(1e6 * np.abs(np.fft.rfft(response)[hz]))


def test_the_clipper_obeys_shockley_and_kirchhoff():
    def current(out, volts):
        return (volts - out) / 2200 - 2 * 2.52e-9 * np.sinh(out / 0.0453)

    volts = np.array([-30, -0.5, 0.01, 0.4, 2, 500])
    expected = [optimize.brentq(current, -2, 2, args=(value,)) for value in volts]
    np.testing.assert_allclose(diode_clipper(volts), expected, atol=1e-5)


def test_a_quiet_signal_sees_the_pedals_two_rc_filters():
    s = 1j * HZ
    expected = 26 + 20 * np.log10(0.5 * np.abs(s / (s + 300) * 1000 / (s + 1000)))
    np.testing.assert_allclose(small_signal_db(PedalSettings(tone_hz=1000)), expected, atol=0.15)


def test_a_quiet_signal_sees_the_amplifiers_analogue_filters():
    s = 1j * HZ
    couplings = s / (s + 200) * s / (s + 120) * s / (s + 50) * 7000 / (s + 7000)
    shelves = (s + 2 * 200) / (s + 200) * (0.5 * s + 2500) / (s + 2500)
    middle = (s**2 + s * 650 / 0.7 / 2 + 650**2) / (s**2 + s * 650 / 0.7 * 2 + 650**2)
    expected = 36 + 20 * np.log10(0.2 * np.abs(couplings * shelves * middle))
    device = AmplifierSettings(bass_db=6.02, middle_db=-12.04, treble_db=-6.02, cabinet=False)
    np.testing.assert_allclose(small_signal_db(device), expected, atol=0.15)


def test_the_cabinet_keeps_the_middle_and_drops_the_top():
    hz = np.array([500, 12_000])
    middle, top = small_signal_db(DEVICES[1], hz) - small_signal_db(DEVICES[2], hz)
    assert abs(middle) < 1 and top < -20


@pytest.mark.parametrize("device", DEVICES)
def test_devices_are_causal_with_a_prompt_onset(device):
    response = np.abs(apply_chain(1e-3 * signal.unit_impulse(500, 100), RATE, [device]))
    assert np.flatnonzero(response)[0] == 100
    assert np.argmax(response > 0.1 * response.max()) <= 103


@pytest.mark.parametrize("device", DEVICES)
def test_devices_distort_below_full_scale_and_never_vary(device):
    dry = render_source(SourceSettings(seconds=2, peak_dbfs=0))
    wet = apply_chain(dry, RATE, [device])
    assert 0.1 < np.abs(wet).max() < 0.9
    assert apply_chain(dry / 4, RATE, [device]).std() > wet.std() / 2
    later = apply_chain(np.pad(dry, (1001, 0)), RATE, [device])
    np.testing.assert_allclose(later[1001:], wet, atol=1e-6)


@pytest.mark.parametrize("device", DEVICES[:2])
def test_oversampling_keeps_aliases_50_db_down(device):
    wet = apply_chain(0.25 * np.sin(2 * np.pi * 1319 * np.arange(2 * RATE) / RATE), RATE, [device])
    power = np.abs(np.fft.rfft(wet[RATE:])) ** 2
    assert np.delete(power, np.s_[::1319]).sum() < 1e-5 * power.sum()


@pytest.mark.parametrize(("latency", "expected"), [(2, [0, 0, 1, 2]), (-1, [2, 3, 4, 0]), (9, [0, 0, 0, 0])])
def test_interface_latency(latency, expected):
    assert (
        apply_chain(np.arange(1, 5), RATE, [InterfaceSettings(latency_samples=latency)]).tolist() == expected
    )


def test_interface_noise_has_its_level_and_follows_its_seed():
    first, again, other = (
        apply_chain(np.zeros(RATE), RATE, [InterfaceSettings(noise_dbfs=-60, seed=seed)])
        for seed in (1, 1, 2)
    )
    assert first.std() == pytest.approx(1e-3, rel=0.02)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
