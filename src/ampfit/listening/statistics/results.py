"""The stored analysis, as the report and the models' runs need it."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from ampfit.files import write_document
from ampfit.listening.key import REAL, read_record
from ampfit.listening.statistics.outcomes import CaptureOutcome, Results
from ampfit.listening.statistics.summary import Summary, Table, capture_summary, counted, package_summary

__all__ = ["RESULTS_FILE", "Results", "Summary", "Table", "load_results", "metrics_by_run", "summary_for"]

RESULTS_FILE = Path("listening", "results.json")
_KIND, _VERSION = "ampfit listening results", 1


def save_results(results: Results, workspace: Path) -> None:
    write_document(workspace / RESULTS_FILE, _KIND, _VERSION, results.model_dump(mode="json"))


def load_results(workspace: Path) -> Results | None:
    path = workspace / RESULTS_FILE
    if not path.exists():
        return None
    results = read_record(path, Results, _KIND, _VERSION, "Run `ampfit survey analyse` to make it again.")
    return results if results.packages else None


def summary_for(
    results: Results | None, capture: str, run_keys: Mapping[str, str] | None = None
) -> Summary | None:
    """The test that best describes `capture`: of today's models (`run_keys`) if any, then the largest."""
    packages = [package for package in results.packages if capture in package.captures] if results else []
    if not packages:
        return None
    ranks = [_rank(package.captures[capture], run_keys) for package in packages]
    package = packages[ranks.index(max(ranks))]
    outcome = package.captures[capture]
    opening = [f"{counted(outcome.listeners, 'listener')} answered package {package.package}."]
    if changed := _changed_models(outcome, run_keys):
        opening.append(f"They heard an earlier training of {', '.join(changed)}, not the one reported here.")
    if others := [other.package for other in packages if other is not package]:
        opening.append(f"`ampfit survey analyse` also shows the answers to {', '.join(others)}.")
    own, shared = capture_summary(outcome), package_summary(package)
    return Summary((*opening, *own.sentences, *shared.sentences), own.tables + shared.tables)


def metrics_by_run(results: Results | None) -> dict[str, dict[str, float]]:
    """Where several packages tested one run, each figure comes from the largest that has it."""
    outcomes = [c for package in results.packages for c in package.captures.values()] if results else []
    metrics: dict[str, dict[str, float]] = {}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.listeners):
        for model, run_key in outcome.run_keys.items():
            figures = {f"listening_{name}": float(value) for name, value in _figures(outcome, model)}
            if run_key and figures:
                metrics.setdefault(run_key, {}).update(figures)
    return metrics


def _rank(outcome: CaptureOutcome, run_keys: Mapping[str, str] | None) -> tuple[int, int]:
    return len(outcome.run_keys) - len(_changed_models(outcome, run_keys)), outcome.listeners


def _changed_models(outcome: CaptureOutcome, run_keys: Mapping[str, str] | None) -> list[str]:
    if run_keys is None:
        return []
    return [model for model, run_key in outcome.run_keys.items() if run_keys.get(model) != run_key]


def _figures(outcome: CaptureOutcome, model: str) -> Iterator[tuple[str, float]]:
    if found := outcome.identification:
        yield "identify_listeners", found.found.total
        yield "real_found_share", found.found.share
        yield "real_found_p", found.p
        yield "taken_for_real_share", found.picks[model] / found.found.total
    if outcome.noticed:
        yield "noticed_share", outcome.noticed.share
    for name, ratings in (("quality", outcome.quality), ("mushra", outcome.mushra)):
        if ratings and model in ratings.means:
            yield name, ratings.means[model].mean
            yield f"{name}_listeners", ratings.means[model].listeners
            for pair in ratings.comparisons:
                if (pair.first, pair.second) == (REAL, model):
                    yield f"{name}_below_real", pair.difference.mean
                    yield f"{name}_below_real_p", pair.p_holm
    if abx := outcome.abx.get(model):
        yield "abx_listeners", abx.listeners
        yield "abx_right_share", abx.right.share
        yield "abx_p", abx.p_holm
