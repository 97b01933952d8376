"""The tests and intervals. The listener is always the unit: trials by one person are not independent."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy import stats

from ampfit.listening.statistics.outcomes import ALPHA, Mean, Proportion

_EXACT_UP_TO = 8


def share_of(count: int, total: int) -> Proportion:
    """With the Clopper-Pearson interval."""
    low, high = stats.binomtest(count, total).proportion_ci(1 - ALPHA)
    return Proportion(count=count, total=total, share=count / total, low=low, high=high)


def above_chance_p(count: int, total: int, chance: float) -> float:
    return float(stats.binom.sf(count - 1, total, chance))


def mean_of(values: Sequence[float], limits: tuple[float, float] = (-np.inf, np.inf)) -> Mean:
    """With Student's interval, cut at the ends of the scale. Values that do not vary give no interval."""
    mean = float(np.mean(values))
    if not _varies(values):
        return Mean(listeners=len(values), mean=mean, low=None, high=None)
    low, high = np.clip(stats.t.interval(1 - ALPHA, len(values) - 1, mean, stats.sem(values)), *limits)
    return Mean(listeners=len(values), mean=mean, low=low, high=high)


def paired_p(differences: Sequence[float]) -> float:
    """Two-sided paired t test, or the exact sign test where equal differences leave t undefined."""
    if _varies(differences):
        return float(stats.ttest_1samp(differences, 0).pvalue)
    return 1.0 if np.isclose(differences[0], 0) else 2 * 0.5 ** len(differences)


def repeated_trials(tallies: Sequence[tuple[int, int]], chance: float) -> tuple[Proportion, float]:
    """The share right, and its one-sided p, from each listener's (right, trials).

    Pooled trials overstate the evidence when listeners differ, and a t test across listeners does when a
    few happen to agree. So this gives the wider interval and the larger p of the two.
    """
    pooled = share_of(sum(right for right, _ in tallies), sum(trials for _, trials in tallies))
    p = above_chance_p(pooled.count, pooled.total, chance)
    shares = [right / trials for right, trials in tallies]
    across = mean_of(shares, (0, 1))
    if across.low is None or across.high is None:
        return pooled, p
    wider = pooled.model_copy(
        update={"low": min(pooled.low, across.low), "high": max(pooled.high, across.high)}
    )
    return wider, max(p, float(stats.ttest_1samp(shares, chance, alternative="greater").pvalue))


def holm(p_values: Sequence[float]) -> list[float]:
    corrected, highest = [1.0] * len(p_values), 0.0
    for rank, index in enumerate(np.argsort(p_values).tolist()):
        highest = max(highest, (len(p_values) - rank) * p_values[index])
        corrected[index] = min(1.0, highest)
    return corrected


def rank_correlation(first: Sequence[float], second: Sequence[float]) -> tuple[float, float] | None:
    """Spearman's rho and its two-sided p, which is exact for few points. None where it is undefined."""
    if len(first) < 3 or len(set(first)) == 1 or len(set(second)) == 1:
        return None
    rho, p = stats.spearmanr(first, second)
    if len(first) <= _EXACT_UP_TO:
        fixed, moved = (stats.zscore(stats.rankdata(values)) for values in (first, second))
        every_rho = np.array(list(permutations(moved.tolist()))) @ fixed / len(first)
        p = np.mean(np.abs(every_rho) >= abs(rho) - 1e-9)
    return float(rho), float(p)


def _varies(values: Sequence[float]) -> bool:
    return max(values) - min(values) > 1e-9
