import numpy as np
import pytest

from ampfit.dsp.resampling import ShortResampler


def sine(hz, length, rate):
    return np.sin(2 * np.pi * hz * np.arange(length) / rate).astype(np.float32)


@pytest.mark.parametrize(("from_rate", "to_rate"), [(44100, 48000), (48000, 44100), (96000, 44100)])
@pytest.mark.parametrize("hz", [82, 17000])
def test_a_sine_keeps_its_level_and_timing(from_rate, to_rate, hz):
    out = ShortResampler(from_rate, to_rate).resample_chunk(sine(hz, from_rate // 10, from_rate), last=True)
    assert np.abs(out - sine(hz, to_rate // 10, to_rate))[100:-100].max() < 1e-4


def test_what_the_lower_rate_cannot_hold_does_not_alias():
    assert np.abs(ShortResampler(48000, 44100).resample_chunk(sine(22500, 4800, 48000))[100:]).max() < 1e-4
