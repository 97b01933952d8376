"""Modulated tones whose clean form is known, for the decomposition's tests and benchmark."""

import numpy as np

KINDS = ("steady", "vibrato", "tremolo", "both", "glide", "plucked")


def modulated_tone(kind, hz, random, seconds=1.0, sample_rate=44_100):
    """Up to 30 harmonics that fall by 6 dB an octave, at an RMS of 0.1."""
    time = np.arange(round(seconds * sample_rate)) / sample_rate
    wobble = np.sin(2 * np.pi * random.uniform(4, 7) * time + random.uniform(0, 2 * np.pi))
    cents, loudness = np.zeros(len(time)), np.minimum(1, np.minimum(time, seconds - time) / 0.05)
    if kind in ("vibrato", "both"):
        cents = random.uniform(15, 50) * wobble
    if kind in ("tremolo", "both"):
        loudness = loudness * (1 + random.uniform(0.3, 0.7) * wobble)
    if kind == "glide":
        cents = random.uniform(100, 400) * time
    if kind == "plucked":
        since = time % random.uniform(0.3, 0.5)
        loudness = loudness * (0.05 + (1 - np.exp(-since / 0.004)) * np.exp(-since / 0.08))
    phase = 2 * np.pi * np.cumsum(hz * 2 ** (cents / 1200)) / sample_rate
    numbers = range(1, min(30, int(0.35 * sample_rate / hz)) + 1)
    tone = loudness * sum(np.sin(k * phase + random.uniform(0, 2 * np.pi)) / k for k in numbers)
    return 0.1 * tone / tone.std()


def with_noise(clean, snr_db, random):
    noise = random.standard_normal(len(clean)) * clean.std() * 10 ** (-snr_db / 20)
    return (clean + noise).astype(np.float32)


def recovery_db(clean, decomposition):
    """The signal-to-error ratio of harmonic + transient."""
    error = clean - decomposition.harmonic - decomposition.transient
    return 10 * np.log10(np.sum(clean**2) / np.sum(error**2))


def tone_set(seed, pitches_hz, snrs_db, seconds=1.0):
    """Every kind at every SNR, with the pitches in rotation: (snr_db, clean, noisy)."""
    random = np.random.default_rng(seed)
    for row, kind in enumerate(KINDS):
        for column, snr_db in enumerate(snrs_db):
            clean = modulated_tone(kind, pitches_hz[(row + column) % len(pitches_hz)], random, seconds)
            yield snr_db, clean, with_noise(clean, snr_db, random)


def cents_off(samples, hz, sample_rate):
    """How far the strongest spectral line within a semitone or so of `hz` is from it."""
    size = 1 << 18
    spectrum = np.abs(np.fft.rfft(samples * np.blackman(len(samples)), size))
    low, high = (round(hz * ratio * size / sample_rate) for ratio in (0.93, 1.07))
    top = low + np.argmax(spectrum[low:high])
    assert spectrum[top] > 0.01 * spectrum.max(), "the fundamental is missing"
    before, here, after = np.log(spectrum[top - 1 : top + 2])
    line = top + (after - before) / (4 * here - 2 * before - 2 * after)
    return 1200 * np.log2(line * sample_rate / size / hz)


def click_db(signal, sample_rate=48000):
    """The peak above 8 kHz, where a low tone has nothing, against the signal's own."""
    from scipy.signal import butter, sosfilt

    treble = sosfilt(butter(8, 8000, "highpass", fs=sample_rate, output="sos"), np.float64(signal))[500:]
    return 20 * np.log10(np.abs(treble).max() / np.abs(signal).max())
