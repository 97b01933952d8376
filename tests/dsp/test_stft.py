import numpy as np
import pytest
from scipy import signal

from ampfit.dsp.stft import hann, overlap_add, stft, stft_batches

NOISE = np.random.default_rng(0).standard_normal((2, 1000))


@pytest.mark.parametrize("length", [7, 64])
def test_the_three_samplings_of_the_window(length):
    expected = {
        "periodic": signal.windows.hann(length, sym=False),
        "symmetric": signal.windows.hann(length),
        "centred": np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2,
    }
    for sampling, window in expected.items():
        np.testing.assert_allclose(hann(length, sampling, np.float64), window, atol=1e-15)


def test_the_transform_is_scipys():
    window = hann(64, dtype=np.float64)
    expected = signal.stft(
        NOISE, window=window, nperseg=64, noverlap=40, nfft=128, boundary=None, padded=False
    )[2]
    np.testing.assert_allclose(
        stft(NOISE, window, 24, 128), window.sum() * expected.swapaxes(1, 2), atol=1e-12
    )


@pytest.mark.parametrize("length", [63, 64, 183, 184, 1000])
def test_batches_hold_each_whole_frame_once(length):
    batches = list(stft_batches(NOISE[0, :length], hann(64), 24, batch_samples=5 * 64))
    assert [len(batch) for batch in batches[:-1]] == [5] * (len(batches) - 1)
    assert sum(map(len, batches)) == max(0, (length - 64) // 24 + 1)
    if batches:
        np.testing.assert_allclose(np.concatenate(batches), stft(NOISE[0, :length], hann(64), 24), atol=1e-12)


@pytest.mark.parametrize("hop", [10, 20])
def test_overlap_add_undoes_the_transform(hop):
    frames = np.fft.irfft(stft(NOISE, hann(40, dtype=np.float64), hop))
    np.testing.assert_allclose(overlap_add(frames, hop)[:, 40:-40] * hop / 20, NOISE[:, 40:-40], atol=1e-12)
