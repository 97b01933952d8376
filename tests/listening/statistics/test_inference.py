from math import comb

import numpy as np
import pytest
from scipy import stats

from ampfit.listening.statistics.inference import (
    above_chance_p,
    holm,
    mean_of,
    paired_p,
    rank_correlation,
    repeated_trials,
    share_of,
)


@pytest.mark.parametrize(("right", "known"), [(17, 0.0072), (8, 0.83)])
def test_the_papers_counts_give_the_known_p(right, known):
    closed_form = sum(comb(30, k) * 2 ** (30 - k) for k in range(right, 31)) / 3**30
    assert above_chance_p(right, 30, 1 / 3) == pytest.approx(closed_form)
    assert closed_form == pytest.approx(known, rel=0.01)


def test_intervals_match_their_closed_forms():
    assert (share_of(0, 10).low, share_of(0, 10).high) == pytest.approx((0, 1 - 0.025**0.1))
    mean = mean_of([1, 2, 3, 4, 5])
    half = 2.776445 * np.sqrt(2.5 / 5)  # Student's table, 4 degrees of freedom
    assert (mean.mean, mean.low, mean.high) == pytest.approx((3, 3 - half, 3 + half))
    assert mean_of([90, 100], (0, 100)).high == 100
    assert mean_of([4]).low is mean_of([4, 4]).low is None


def test_pairs_match_students_sleep_data_and_the_sign_test():
    assert paired_p([1.2, 2.4, 1.3, 1.3, 0, 1, 1.8, 0.8, 4.6, 1.4]) == pytest.approx(0.002833, abs=1e-6)
    assert paired_p([-1] * 6) == stats.binomtest(0, 6).pvalue
    assert paired_p([0, 0, 0]) == paired_p([40]) == 1


def test_holm_steps_down_and_never_reorders():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1, 1]


def test_one_listener_gets_the_exact_binomial_test():
    assert repeated_trials([(7, 8)], 0.5) == (share_of(7, 8), pytest.approx(9 / 256))


def test_one_golden_ear_does_not_speak_for_the_group():
    tallies = [(40, 40), (20, 40), (19, 40), (21, 40)]
    share, p = repeated_trials(tallies, 0.5)
    assert above_chance_p(100, 160, 0.5) < 0.001 < 0.1 < p
    assert share.low < 0.5


def test_two_listeners_who_nearly_agree_prove_little():
    assert repeated_trials([(30, 40), (31, 40)], 0.5)[1] < 0.05
    assert repeated_trials([(5, 8), (5, 8), (5, 8), (6, 9)], 0.5)[1] == pytest.approx(
        above_chance_p(21, 33, 0.5)
    )


def test_the_interval_covers_the_mean_of_listeners_who_differ():
    random = np.random.default_rng(0)
    panels = random.binomial(20, random.beta(3, 1, (150, 10)))
    shares = [repeated_trials([(int(right), 20) for right in panel], 0.5)[0] for panel in panels]
    assert np.mean([share.low <= 0.75 <= share.high for share in shares]) > 0.9


def test_rank_correlation_is_exact_for_few_models():
    assert rank_correlation([1, 2, 3, 4], [9, 7, 5, 1]) == pytest.approx((-1, 2 / 24))
    first, second = [1, 2, 2, 4, 5], [3, 1, 4, 9, 8]
    exact = stats.permutation_test(
        (first,),
        lambda moved: abs(stats.spearmanr(moved, second)[0]),
        permutation_type="pairings",
        alternative="greater",
    )
    assert rank_correlation(first, second)[1] == pytest.approx(exact.pvalue)
    assert rank_correlation([1, 2], [1, 2]) is rank_correlation([1, 2, 3], [5, 5, 5]) is None
