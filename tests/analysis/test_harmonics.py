import numpy as np
import pytest
from scipy import signal

from ampfit.analysis.harmonics import (
    mean_time_and_duration,
    modulation_class,
    noisy_share,
    peak_bandwidths,
    transientness,
)

N = np.arange(1000)
NOISES = np.random.default_rng(0).standard_normal((20, 1000))


def test_moments_of_a_steady_tone_and_of_a_click():
    hann_spread = np.sqrt(1 / 12 - 5 / (8 * np.pi**2))
    assert mean_time_and_duration(np.sin(0.3 * N)) == pytest.approx((0.5, hann_spread), abs=1e-4)
    assert mean_time_and_duration(signal.unit_impulse(1000, 700)) == pytest.approx((0.7005, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("mean_time", "duration", "expected"),
    [
        (0.5, 0.1414, "little"),
        (0.488, 0.1414, "little"),
        (0.518, 0.1414, "much"),
        (0.475, 0.1414, "much"),
        (0.5, 0.16, "much"),
        (0.5, 0.139, "transient"),
        (0.469, 0.1414, "transient"),
        (0.531, 0.2, "transient"),
    ],
)
def test_modulation(mean_time, duration, expected):
    assert modulation_class(mean_time, duration) == expected


def test_a_steady_sines_peak_has_the_hann_windows_bandwidth():
    assert peak_bandwidths(np.sin(0.7 * N)).min() == pytest.approx(1 / np.sqrt(3) / 4, abs=0.002)


def test_the_noisy_share_tells_harmonics_from_noise():
    tone = sum(np.sin(2 * np.pi * k * N / 200 + k**2) for k in range(1, 40))
    assert noisy_share(tone, 0.2) < 0.7
    assert np.mean([noisy_share(noise) for noise in NOISES]) > 0.85


def test_transientness_of_a_tone_noise_and_a_click():
    assert transientness(np.sin(0.3 * N)) < 0.01
    assert np.mean([transientness(noise) for noise in NOISES]) == pytest.approx(0.5, abs=0.04)
    assert transientness(signal.unit_impulse(1000, 510)) > 0.99
