"""The stored analysis, as the report and the models' runs need it."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from ampfit.files import write_document
from ampfit.listening.key import REAL, read_record
from ampfit.listening.statistics.outcomes import CaptureOutcome, Results
from ampfit.listening.statistics.renames import Rename, note_rename, with_models_renamed, with_rename
from ampfit.listening.statistics.summary import Summary, capture_summary, package_summary
from ampfit.text import counted

RESULTS_FILE = Path("listening", "results.json")
_KIND, _VERSION = "ampfit listening results", 1
_NONE_CURRENT = (
    "No listener has heard the models reported here. `ampfit survey analyse` shows the answers that were "
    "given to an earlier training, or to earlier recordings."
)


def save_results(results: Results, workspace: Path) -> None:
    write_document(workspace / RESULTS_FILE, _KIND, _VERSION, results.model_dump(mode="json"))


def load_results(workspace: Path) -> Results | None:
    path = workspace / RESULTS_FILE
    if not path.exists():
        return None
    results = read_record(path, Results, _KIND, _VERSION, "Run `ampfit survey analyse` to make it again.")
    return results if results.packages else None


def rename_in_results(workspace: Path, rename: Rename) -> None:
    """In the stored analysis, and in every later one of the packages that exist now."""
    note_rename(workspace, rename)
    if results := load_results(workspace):
        save_results(with_rename(results, rename), workspace)


def summary_for(
    results: Results | None, capture: str, run_keys: Mapping[str, str], esrs: Mapping[str, float]
) -> Summary | None:
    """The test that heard the most of today's runs of `capture`, and then the largest.

    `run_keys` and `esrs` (on the test part) are today's, by model. Both are needed to know a run, since a
    training that is stopped by the clock gives other weights under the same key.
    """
    packages = [package for package in results.packages if capture in package.captures] if results else []
    if not packages:
        return None
    current = {one.package: _current_models(one.captures[capture], run_keys, esrs) for one in packages}
    packages = [package for package in packages if current[package.package]]
    if not packages:  # they may even have heard another device
        return Summary((_NONE_CURRENT,), ())
    package = max(packages, key=lambda one: (len(current[one.package]), one.captures[capture].listeners))
    outcome = package.captures[capture]
    opening = [f"{counted(outcome.listeners, 'listener')} answered package {package.package}."]
    if earlier := [model for model in outcome.run_keys if model not in current[package.package]]:
        opening.append(f"They heard an earlier training of {', '.join(earlier)}, not one reported here.")
    if others := [other.package for other in packages if other is not package]:
        opening.append(f"`ampfit survey analyse` also shows the answers to {', '.join(others)}.")
    # No row or sentence may bear the bare name of a model that was not the one heard.
    marked = with_models_renamed(outcome, {model: f"{model} (earlier)" for model in earlier})
    own, shared = capture_summary(marked), package_summary(package)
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


def _current_models(
    outcome: CaptureOutcome, run_keys: Mapping[str, str], esrs: Mapping[str, float]
) -> set[str]:
    other_weights = {
        model
        for model in outcome.esrs.keys() & esrs.keys()
        if not math.isclose(outcome.esrs[model], esrs[model], rel_tol=1e-4, abs_tol=1e-9)
    }
    return {model for model, key in outcome.run_keys.items() if run_keys.get(model) == key} - other_weights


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
