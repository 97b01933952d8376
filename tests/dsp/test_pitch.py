import numpy as np
import pytest

from ampfit.dsp.pitch import track_pitch


@pytest.mark.parametrize("rate", [22_050, 96_000])
@pytest.mark.parametrize("hz", [41.2, 82.41, 440, 1318.5, 2093])
def test_a_bright_tone_with_a_weak_fundamental(hz, rate):
    phase = 2 * np.pi * hz * np.arange(rate // 2) / rate
    tone = sum(level * np.sin(k * phase + k) for k, level in enumerate([0.3, 1, 0.6, 0.4], 1))
    track = track_pitch((tone + 0.5).astype(np.float32), rate)
    assert len(track) == 51
    assert np.abs(1200 * np.log2(track[5:-5] / hz)).max() < 2


def test_noise_and_silence_have_no_pitch():
    noise = np.random.default_rng(0).standard_normal(16_000).astype(np.float32)
    assert np.isnan(track_pitch(np.pad(noise, 8000), 16_000)).all()
