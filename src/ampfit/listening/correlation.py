"""How listeners' ratings of the models track the measured errors."""

from collections.abc import Iterator, Mapping

from ampfit.listening.key import REAL, Key
from ampfit.listening.outcomes import CaptureOutcome, Correlation
from ampfit.listening.statistics import holm, rank_correlation

# Sizes, speeds, the ends of ESR's interval, and the errors of level and DC that the clips no longer have.
_NOT_HEARD = (
    "baseline_", "validation_", "training_", "weights", "steps", "times_real_time", "esr_low", "esr_high",
    "loudness_error", "dc_error",
)  # fmt: skip


def correlations(key: Key, captures: Mapping[str, CaptureOutcome]) -> Iterator[Correlation]:
    """One point for each capture and model; corrected for the number of metrics tried on each rating."""
    points: dict[str, list[tuple[float, Mapping[str, float]]]] = {}
    for capture, outcome in captures.items():
        for rating, model, value in _ratings(outcome):
            points.setdefault(rating, []).append((value, key.captures[capture].models[model].metrics))
    for rating, rated in points.items():
        shared = set.intersection(*(set(metrics) for _, metrics in rated))
        found = {
            metric: result
            for metric in sorted(shared, key=lambda name: (name != "esr", name))
            if not metric.startswith(_NOT_HEARD)
            and (result := rank_correlation([v for v, _ in rated], [metrics[metric] for _, metrics in rated]))
        }
        for (metric, (rho, p)), p_holm in zip(
            found.items(), holm([p for _, p in found.values()]), strict=True
        ):
            yield Correlation(rating=rating, metric=metric, models=len(rated), rho=rho, p=p, p_holm=p_holm)


def _ratings(outcome: CaptureOutcome) -> Iterator[tuple[str, str, float]]:
    """Quality counts from the real device's, since listeners like some devices better than others."""
    for pair in outcome.quality.comparisons if outcome.quality else ():
        if pair.first == REAL:
            yield "quality", pair.second, -pair.difference.mean
    for model in outcome.run_keys:
        if outcome.mushra and model in outcome.mushra.means:
            yield "mushra", model, outcome.mushra.means[model].mean
        if model in outcome.abx:
            yield "abx", model, outcome.abx[model].right.share
