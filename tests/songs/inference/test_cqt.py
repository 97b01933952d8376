import numpy as np

from ampfit.songs.inference.cqt import ConstantQ, midi_hz

RATE, HOP = 8000, 128
HZ = midi_hz(np.arange(28, 100, 7))
WINDOWS = np.minimum(17 / HZ, 0.3)


def test_it_is_the_signal_through_a_gaussian_window_at_each_frame():
    noise = np.random.default_rng(0).standard_normal(100 * HOP).astype(np.float32)
    times = (np.arange(len(noise)) - 50 * HOP) / RATE
    windows = np.exp(-0.5 * (times / (WINDOWS[:, None] / 5.3)) ** 2)
    direct = 2 * (windows * np.exp(-2j * np.pi * HZ[:, None] * times)) @ noise / windows.sum(axis=1)
    np.testing.assert_allclose(ConstantQ(RATE, HOP, HZ, WINDOWS)(noise)[:, 50], direct, atol=5e-4)


def test_a_sine_gives_its_amplitude_at_any_length():
    transform = ConstantQ(RATE, HOP, HZ, WINDOWS)
    for frames in range(60, 67):
        sine = 0.3 * np.sin(2 * np.pi * HZ[3] * np.arange(frames * HOP) / RATE).astype(np.float32)
        np.testing.assert_allclose(np.abs(transform(sine)[:, 30]), 0.3 * (HZ[3] == HZ), atol=1e-3)
