import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from ampfit.dsp.filters import fir_filtered
from ampfit.dsp.weighting import SILENCE_LUFS, loudness_lufs, weighted, weighting_taps

IEC_61672_DB = {63: -26.2, 100: -19.1, 250: -8.6, 1000: 0.0, 2500: 1.3, 8000: -1.1, 16000: -6.6}


def response_db(weighting, rate, hz):
    return 20 * np.log10(np.abs(freqz(weighting_taps(weighting, rate), worN=np.array(hz, float), fs=rate)[1]))


@pytest.mark.parametrize("rate", [44100, 48000, 96000])
def test_a_weighting_meets_the_standards_table(rate):
    assert response_db("a_weighting", rate, list(IEC_61672_DB)) == pytest.approx(
        list(IEC_61672_DB.values()), abs=0.2
    )


def test_the_low_pass_is_the_published_first_order_filter():
    extra = response_db("low_passed_a_weighting", 48000, [12000]) - response_db("a_weighting", 48000, [12000])
    assert extra == pytest.approx(10 * np.log10(1 + 0.85**2), abs=0.01)


def test_pre_emphasis_subtracts_most_of_the_sample_before():
    assert weighted(np.ones(3, np.float32), "pre_emphasis", 48000) == pytest.approx([1, 0.05, 0.05], abs=1e-6)


@pytest.mark.parametrize("taps", [1, 3, 40, 500])
@pytest.mark.parametrize("shape", [(1,), (100,), (3, 100)])
def test_filtering_matches_scipy(taps, shape):
    generator = np.random.default_rng(0)
    signal, kernel = generator.standard_normal(shape, np.float32), generator.standard_normal(taps, np.float32)
    np.testing.assert_allclose(fir_filtered(signal, kernel), lfilter(kernel, 1, signal), atol=1e-4)


@pytest.mark.parametrize(("rate", "seconds"), [(48000, 2), (44100, 0.4), (48000, 0.1)])
def test_a_full_scale_1_khz_sine_has_the_standards_loudness(rate, seconds):
    tone = np.sin(2 * np.pi * 1000 * np.arange(round(rate * seconds)) / rate).astype(np.float32)
    assert loudness_lufs(tone, rate) == pytest.approx(-3.01, abs=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 10, 48000])
def test_silence_has_a_finite_loudness(length):
    assert loudness_lufs(np.zeros(length, np.float32), 48000) == SILENCE_LUFS
