import numpy as np
import pytest

from ampfit.audio.loudness import SILENCE_LUFS, loudness_lufs


@pytest.mark.parametrize(("rate", "seconds"), [(48000, 2), (44100, 0.4), (48000, 0.1)])
def test_a_full_scale_1_khz_sine_has_the_standards_loudness(rate, seconds):
    tone = np.sin(2 * np.pi * 1000 * np.arange(round(rate * seconds)) / rate).astype(np.float32)
    assert loudness_lufs(tone, rate) == pytest.approx(-3.01, abs=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 10, 48000])
def test_silence_has_a_finite_loudness(length):
    assert loudness_lufs(np.zeros(length, np.float32), 48000) == SILENCE_LUFS
