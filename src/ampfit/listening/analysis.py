"""From responses to outcomes, for each package and capture."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from statistics import fmean

from ampfit.config.survey import Design
from ampfit.listening.correlation import correlations
from ampfit.listening.key import LOW_ANCHOR, MID_ANCHOR, REAL, CaptureFacts, Key, load_key
from ampfit.listening.outcomes import (
    ALPHA,
    CaptureOutcome,
    Comparison,
    Discrimination,
    Identification,
    PackageOutcome,
    Ratings,
    Results,
)
from ampfit.listening.responses import Judgement, Response
from ampfit.listening.screening import screen
from ampfit.listening.statistics import above_chance_p, holm, mean_of, paired_p, repeated_trials, share_of

ByListener = Mapping[str, Sequence[Judgement]]


def analyse(responses: Sequence[Response], workspace: Path) -> Results:
    """Packages are never pooled: their clips differ."""
    return Results(
        packages=tuple(
            analyse_package(load_key(workspace, package), [r for r in responses if r.package == package])
            for package in dict.fromkeys(response.package for response in responses)
        )
    )


def analyse_package(key: Key, responses: Sequence[Response]) -> PackageOutcome:
    exclusions, notes = screen(responses)
    excluded = {exclusion.listener for exclusion in exclusions}
    captures = {}
    for capture, facts in key.captures.items():
        said = {
            r.listener: [j for j in r.judgements if j.trial.capture == capture and j.size] for r in responses
        }
        if any(said.values()):
            captures[capture] = _capture_outcome(facts, said, excluded)
    return PackageOutcome(
        package=key.package,
        listeners=dict(Counter(response.source for response in responses)),
        captures=captures,
        screened_out=tuple(exclusions),
        correlations=tuple(correlations(key, captures)),
        notes=tuple(notes),
    )


def _capture_outcome(facts: CaptureFacts, said: ByListener, excluded: Collection[str]) -> CaptureOutcome:
    compared = [REAL, *facts.models]
    identify = _of_design(said, "identify")
    once = [judgement for judgements in identify.values() for judgement in judgements]
    noticed = [judgement.difference for judgement in once if judgement.difference is not None]
    mushra = {
        listener: each for listener, each in _of_design(said, "mushra").items() if listener not in excluded
    }
    return CaptureOutcome(
        simulated=facts.simulated,
        run_keys={model: model_facts.run_key for model, model_facts in facts.models.items()},
        listeners=sum(map(bool, said.values())),
        identification=_identification([j.choice for j in once if j.choice is not None], compared),
        noticed=share_of(sum(noticed), len(noticed)) if noticed else None,
        quality=_ratings(identify, compared, (1, 5)),
        mushra=_ratings(mushra, compared, (0, 100)),
        abx=_discriminations(_of_design(said, "abx"), list(facts.models)),
    )


def _of_design(said: ByListener, design: Design) -> ByListener:
    return {
        listener: [j for j in judgements if j.trial.design == design] for listener, judgements in said.items()
    }


def _identification(choices: list[str], conditions: list[str]) -> Identification | None:
    if not choices:
        return None
    found, chance = choices.count(REAL), 1 / len(conditions)
    return Identification(
        found=share_of(found, len(choices)),
        chance=chance,
        p=above_chance_p(found, len(choices), chance),
        picks={condition: choices.count(condition) for condition in conditions},
    )


def _ratings(said: ByListener, compared: list[str], scale: tuple[float, float]) -> Ratings | None:
    means = {
        condition: mean_of(scores, scale)
        for condition in (*compared, MID_ANCHOR, LOW_ANCHOR)
        if (scores := _listener_means(said, condition))
    }
    gaps = {pair: gap for pair in combinations(compared, 2) if (gap := _listener_means(said, *pair))}
    p_values = [paired_p(gap) for gap in gaps.values()]
    width = scale[1] - scale[0]
    comparisons = tuple(
        Comparison(first=first, second=second, difference=mean_of(gap, (-width, width)), p=p, p_holm=p_holm)
        for ((first, second), gap), p, p_holm in zip(gaps.items(), p_values, holm(p_values), strict=True)
    )
    return Ratings(means=means, comparisons=comparisons) if means else None


def _listener_means(said: ByListener, condition: str, minus: str | None = None) -> list[float]:
    """Each listener's mean over passages: of a score, or of its gap from another on the same page."""
    means = []
    for judgements in said.values():
        pages = [
            j.ratings for j in judgements if condition in j.ratings and (not minus or minus in j.ratings)
        ]
        if pages:
            means.append(fmean(page[condition] - (page[minus] if minus else 0) for page in pages))
    return means


def _discriminations(said: ByListener, models: list[str]) -> dict[str, Discrimination]:
    tallies = {model: each for model in models if (each := _tallies(said, model))}
    tests = [repeated_trials(each, 0.5) for each in tallies.values()]
    own_p = [(model, above_chance_p(*tally, 0.5)) for model, each in tallies.items() for tally in each]
    beat_chance = Counter(
        model for (model, _), p in zip(own_p, holm([p for _, p in own_p]), strict=True) if p < ALPHA
    )
    return {
        model: Discrimination(
            listeners=len(tallies[model]),
            right=right,
            p=p,
            p_holm=p_holm,
            listeners_above_chance=beat_chance[model],
        )
        for model, (right, p), p_holm in zip(tallies, tests, holm([p for _, p in tests]), strict=True)
    }


def _tallies(said: ByListener, model: str) -> list[tuple[int, int]]:
    """Each listener's (right, trials)."""
    marks = [
        [j.choice == j.trial.reference_condition for j in judgements if model in j.trial.clips.values()]
        for judgements in said.values()
    ]
    return [(sum(each), len(each)) for each in marks if each]
