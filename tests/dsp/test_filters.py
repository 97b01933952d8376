import numpy as np
from scipy import signal

from ampfit.dsp.filters import kaiser_low_pass, minimum_phase


def test_minimum_phase_reflects_a_zero_into_the_unit_circle():
    spectrum = minimum_phase(np.log(np.abs(np.fft.rfft([0.5, 1.0], 256))))
    np.testing.assert_allclose(np.fft.irfft(spectrum), np.pad([1.0, 0.5], (0, 254)), atol=1e-12)


def test_the_windowed_sinc_is_scipys():
    expected = signal.firwin(101, 3000, window=("kaiser", 6), scale=False, fs=48_000)
    np.testing.assert_allclose(kaiser_low_pass(3000, 48_000, 50, 6), expected, atol=1e-8)
