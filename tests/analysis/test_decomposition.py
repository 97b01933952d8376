import numpy as np
import pytest
from support.tones import modulated_tone, recovery_db, tone_set, with_noise

from ampfit.analysis.decomposition import decompose, split_by_medians
from ampfit.analysis.harmonics import (
    Envelope,
    checked_fit,
    fit_harmonics,
    frame_window,
    refine_phase,
    table_envelope,
)
from ampfit.audio.files import read_mono

RATE = 44_100
TIME = np.arange(RATE) / RATE


def share(part, whole):
    return np.sum(part**2) / np.sum(whole**2)


@pytest.mark.parametrize(
    "envelope", [Envelope("degree", 0), Envelope("degree", 6), Envelope("breaks", 5)], ids=str
)
def test_the_fit_is_weighted_least_squares(envelope):
    frame, time = np.random.default_rng(0).standard_normal(600), np.linspace(0, 1, 600)
    phase = 2 * np.pi * (12.3 * time + 0.4 * time**2)
    if envelope.kind == "degree":
        shapes = [(time - 0.5) ** power for power in range(envelope.order + 1)]
    else:
        shapes = [time**0, *(np.maximum(0, time - knot / 5) for knot in range(5))]
    design = np.array(
        [shape * wave(k * phase) for shape in shapes for wave in (np.sin, np.cos) for k in range(1, 9)]
    ).T
    root = np.sqrt(frame_window(600))
    expected = design @ np.linalg.lstsq(design * root[:, None], frame * root)[0]
    fit = fit_harmonics(frame, phase, 8, [envelope])[envelope]
    np.testing.assert_allclose(root * fit, root * expected, atol=1e-4)


@pytest.mark.parametrize("level", [1e-25, 1, 1e25])
@pytest.mark.parametrize("envelope", [Envelope("degree", 8), Envelope("breaks", 8)], ids=str)
def test_the_richest_fit_is_exact_up_to_nyquist_at_any_level(envelope, level):
    random, phase = np.random.default_rng(0), np.arange(972) * 2 * np.pi / 81
    bends = random.standard_normal((40, 9)) @ envelope.basis(972)
    frame = level * sum(bend * np.sin(k * phase + k**2) for k, bend in enumerate(bends, 1))
    error = frame - fit_harmonics(frame, phase, 40, [envelope])[envelope]
    assert share(np.sqrt(frame_window(972)) * error, frame) < 1e-8


def test_medians_return_a_steady_tone_whole_across_their_chunks():
    tone = np.sin(0.3 * np.arange(90_001))
    harmonic, transient = split_by_medians(tone, 8000)
    np.testing.assert_allclose(harmonic[4000:-4000], tone[4000:-4000], atol=0.01)
    assert np.abs(transient[4000:-4000]).max() < 0.01


@pytest.mark.parametrize("degree", [1, 3, 6])
def test_the_check_finds_the_true_degree_in_dull_noise(degree):
    phase, bend = np.arange(2400) * np.pi / 100, 1 + np.cos(degree * np.arccos(np.linspace(-1, 1, 2400)))
    noise = np.convolve(np.random.default_rng(0).standard_normal(2407), np.hanning(8), "valid")
    frame = bend * sum(np.sin(k * phase + k**2) for k in range(1, 21)) + 0.02 * noise
    assert checked_fit(frame, phase, 20, Envelope("degree", 2))[0] == Envelope("degree", degree)


def test_a_rough_period_is_refined_to_the_true_glide():
    n = np.arange(1200)
    true = 2 * np.pi * (n / 100 + 1e-7 * (n - 600) ** 2)
    frame = sum(np.sin(k * true + k) / k for k in range(1, 20))
    assert np.ptp(refine_phase(frame, 101, 20) - true) < 0.02


def test_the_table_of_the_thesis():
    cases = [(modulation, noisy) for modulation in ("little", "much", "transient") for noisy in (False, True)]
    expected = ["degree 3", "degree 2", "degree 6", "degree 6", "5 breaks", "5 breaks"]
    assert [str(table_envelope(*case)) for case in cases] == expected


@pytest.mark.services
def test_adaptive_recovers_modulated_tones_as_well_as_any_fixed_degree():
    envelopes = ["adaptive", *(Envelope("degree", degree) for degree in (1, 2, 3, 6))]
    recoveries = [
        [recovery_db(clean, decompose(noisy, RATE, envelope, harmonics=30)) for envelope in envelopes]
        for _, clean, noisy in tone_set(1, (110, 196, 440), (10, 25, 40), seconds=0.4)
    ]
    adaptive, *fixed = np.mean(recoveries, axis=0)
    assert adaptive >= max(fixed) and adaptive > 25 + 3


def test_a_low_e_is_harmonic_and_its_noise_is_residual():
    random = np.random.default_rng(0)
    clean = modulated_tone("steady", 82.41, random)
    noisy = with_noise(clean, 20, random)
    result, middle = decompose(noisy, RATE), slice(10_000, -10_000)
    assert share((clean - result.harmonic)[middle], clean[middle]) < 1e-3
    assert np.corrcoef(result.residual[middle], (noisy - clean)[middle])[0, 1] > 0.95
    assert np.nanmedian([frame.hz for frame in result.frames]) == pytest.approx(82.41, rel=2e-3)


@pytest.mark.parametrize("detector", ["moments", "sparsity"])
def test_an_attack_is_transient_and_its_note_harmonic(detector):
    note = np.sin(2 * np.pi * 440 * TIME) * (TIME > 0.3) * np.exp(-TIME)
    result = decompose(note, RATE, detector=detector)
    assert result.transient[13_000:14_000].any() and not result.transient[16_000:40_000].any()
    assert share((note - result.harmonic)[16_000:40_000], note) < 1e-6


def test_chords_clicks_and_noise_fall_back_to_medians():
    chord = sum(np.sin(2 * np.pi * k * hz * TIME) / k for hz in (196, 233.1, 277.2, 370) for k in range(1, 6))
    clicks = 1.0 * (np.arange(RATE) % 15_000 == 7000)
    noise = np.random.default_rng(0).standard_normal(RATE)
    for samples, name in ((chord, "harmonic"), (clicks, "transient"), (noise, "residual")):
        result = decompose(samples, RATE)
        assert result.unpitched_share > 0.9
        assert share(samples - getattr(result, name), samples) < 0.1, name


@pytest.mark.parametrize(
    "samples", [np.zeros(3000), np.ones(1), np.ones(3000), np.sin(1.6 * np.arange(3000))]
)
def test_odd_signals_still_sum(samples):
    result = decompose(samples, 8000)
    np.testing.assert_allclose(result.harmonic + result.transient + result.residual, samples, atol=1e-6)


@pytest.mark.services
def test_a_real_trumpet_is_an_a_with_a_faint_residual(real_data):
    samples, rate = read_mono(real_data / "notes" / "trumpet-A4.wav")
    result = decompose(samples, rate)
    assert np.nanmedian([frame.hz for frame in result.frames]) == pytest.approx(440, rel=0.01)
    assert share(result.residual, samples) < 0.002 and share(result.harmonic, samples) > 0.8
