import numpy as np
import pytest

from ampfit.evaluation import metrics

RATE = 8000


def noise(length, seed=0):
    return np.random.default_rng(seed).standard_normal(length, np.float32)


def test_errors_of_a_worked_example():
    wet, predicted = np.float32([1, -2, 2, 0]), np.float32([1, -1, 0, 0])
    assert metrics.esr(wet, predicted) == pytest.approx(5 / 9)
    assert metrics.peak_error(wet, predicted) == 2
    assert metrics.mean_absolute_error(wet, predicted) == 0.75
    assert metrics.dc_error(wet, predicted) == pytest.approx(0.25**2 / (9 / 4))


@pytest.mark.parametrize("level", [1.0, 1e-5])
def test_esr_fits_no_gain_at_any_level(level):
    wet = level * noise(RATE)
    assert metrics.esr(wet, 0.9 * wet) == pytest.approx(0.01, rel=1e-4)
    assert metrics.esr(wet, -wet) == pytest.approx(4)
    assert metrics.esr(wet, 0 * wet) == pytest.approx(1)


@pytest.mark.parametrize("gain", [1, 0.01, -3])
def test_si_sdr_is_the_ratio_to_the_orthogonal_part_at_any_gain(gain):
    angle = 2 * np.pi * 100 * np.arange(RATE) / RATE
    wet, predicted = np.float32(np.sin(angle)), np.float32(gain * (np.sin(angle) + 0.1 * np.cos(angle)))
    assert metrics.si_sdr_db(wet, predicted) == pytest.approx(20, abs=1e-3)


def test_si_sdr_ranks_silence_last_and_a_copy_first():
    wet = noise(RATE)
    assert metrics.si_sdr_db(wet, 0 * wet) == -metrics.DECIBEL_LIMIT
    assert metrics.si_sdr_db(wet, wet) == metrics.DECIBEL_LIMIT


@pytest.mark.parametrize("level", [0.1, 1e-5])
def test_half_the_amplitude_is_6_lu_quieter_even_under_the_standards_gate(level):
    wet = level * noise(RATE)
    assert metrics.loudness_error_lu(wet, wet / 2, RATE) == pytest.approx(-6.02, abs=0.01)


def test_the_range_mostly_holds_the_true_esr_if_blocks_are_independent():
    rate, blocks, covered = 50, 40, 0
    for seed in range(200):
        # The error's level changes from block to block, as it does from note to note.
        levels = np.repeat(np.random.default_rng(seed).uniform(0, 0.3, blocks), rate).astype(np.float32)
        wet = noise(rate * blocks, 1000 + seed)
        low, high = metrics.esr_range(wet, wet + levels * noise(len(wet), 2000 + seed), rate)
        covered += low <= 0.3**2 / 3 <= high
    assert 176 <= covered <= 198


def test_the_range_of_mostly_silence_ignores_draws_without_signal():
    wet = np.concatenate([noise(RATE), np.zeros(9 * RATE, np.float32)])
    _, high = metrics.esr_range(wet, wet + np.float32(0.01), RATE)
    assert high == pytest.approx(1e-3, rel=0.05)


def test_block_energies_keep_the_short_last_block():
    assert metrics.block_energies(np.float32([1, 2, 3, 4, 5]), 2).tolist() == [5, 25, 25]
