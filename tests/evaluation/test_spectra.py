import numpy as np
import pytest
from scipy.signal import lfilter

from ampfit.evaluation.metrics import energy
from ampfit.evaluation.spectra import TONES_HZ, aliasing_db, long_term_spectra, mrstft_error, tone_bin

RATE = 48000


def noise(length, seed=0):
    return 0.1 * np.random.default_rng(seed).standard_normal(length, np.float32)


def tone(hertz):
    return np.float32(np.sin(2 * np.pi * hertz * np.arange(RATE) / RATE) * np.hanning(RATE))


@pytest.mark.services
def test_mrstft_error_equals_auraloss():
    import torch
    from auraloss.freq import MultiResolutionSTFTLoss

    wet = noise(50_001) * np.linspace(0, 1, 50_001, dtype=np.float32) ** 4
    predicted = np.float32(lfilter([0.7, 0.2], 1, np.tanh(3 * wet)))
    expected = MultiResolutionSTFTLoss()(torch.tensor(predicted)[None, None], torch.tensor(wet)[None, None])
    assert mrstft_error(wet, predicted) == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.parametrize("length", [100, 70_001])
def test_spectra_hold_all_the_energy(length):
    wet, predicted = noise(length), noise(length, 1)
    spectra = long_term_spectra(wet, predicted, RATE)
    sums = [spectra.wet.sum(), spectra.predicted.sum(), spectra.error.sum()]
    assert sums == pytest.approx([energy(wet), energy(predicted), energy(wet - predicted)], rel=1e-4)


def test_an_error_shows_in_its_own_octave():
    wet = tone(125) + tone(1000) + tone(8000)
    spectra = long_term_spectra(wet, wet + 0.1 * tone(1300) - 0.5 * tone(8000), RATE)
    bands = spectra.octave_esr()
    assert spectra.octave_error_share()[8000] == pytest.approx(0.25 / 0.26, rel=1e-4)
    assert [bands[125], bands[1000], bands[8000]] == pytest.approx([0, 0.01, 0.25], abs=1e-5)


def test_third_octave_difference_follows_a_known_filter():
    wet = noise(2 * RATE)
    predicted = np.float32(lfilter([1, -0.95], 1, wet))
    difference = long_term_spectra(wet, predicted, RATE).third_octave_difference_db()
    hertz = np.array(list(difference))
    assert (hertz[0], hertz[-1], len(hertz)) == (80, 10000, 22)
    expected = 20 * np.log10(np.abs(1 - 0.95 * np.exp(-2j * np.pi * hertz / RATE)))
    assert list(difference.values()) == pytest.approx(expected, abs=0.25)


def test_bands_above_half_the_rate_are_left_out():
    spectra = long_term_spectra(noise(8000), noise(8000, 1), 8000)
    assert (max(spectra.octave_esr()), max(spectra.third_octave_difference_db())) == (2000, 3150)


@pytest.mark.parametrize("rate", [8000, 44100, 48000, 96000])
def test_a_linear_device_does_not_alias(rate):
    assert aliasing_db(lambda dry: np.float32(lfilter([0.5], [1, -0.5], dry) + 0.1), rate, 0.5) < -110


def test_harmonics_that_fit_under_half_the_rate_are_not_aliasing():
    assert aliasing_db(lambda dry: dry + dry**2 + dry**3, RATE, 0.5) < -110


@pytest.mark.parametrize("rate", [44100, 48000])
def test_aliasing_of_a_fifth_power_has_its_closed_form(rate):
    # 16 sin^5 x = 10 sin x - 5 sin 3x + sin 5x. Only the top tone's fifth harmonic folds, and it is
    # audible at 44.1 kHz (19.1 kHz) but not at 48 kHz (23 kHz).
    measured = aliasing_db(lambda dry: dry**5, rate, 1.0)
    if rate == 44100:
        assert measured == pytest.approx(10 * np.log10(1 / (100 + 25) / len(TONES_HZ)), abs=0.01)
    else:
        assert measured < -110


@pytest.mark.parametrize("rate", [32000, 44100, 48000, 96000])
def test_tones_stay_near_their_nominal_frequencies(rate):
    assert [tone_bin(hz, rate) * rate / 2**14 for hz in TONES_HZ] == pytest.approx(TONES_HZ, rel=0.03)
