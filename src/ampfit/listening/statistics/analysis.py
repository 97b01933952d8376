"""From responses to outcomes, for each package and capture: MUSHRA post-screening after ITU-R BS.1534-3,
the results of each design, and how the ratings track the measured errors."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from statistics import fmean

from ampfit.config.survey import Design
from ampfit.listening.answers.responses import Judgement, Response
from ampfit.listening.key import LOW_ANCHOR, MID_ANCHOR, REAL, CaptureFacts, Key, load_key
from ampfit.listening.statistics.inference import (
    above_chance_p,
    holm,
    mean_of,
    paired_p,
    rank_correlation,
    repeated_trials,
    share_of,
)
from ampfit.listening.statistics.outcomes import (
    ALPHA,
    CaptureOutcome,
    Comparison,
    Correlation,
    Discrimination,
    Exclusion,
    Identification,
    PackageOutcome,
    Ratings,
    Results,
)
from ampfit.listening.statistics.renames import with_todays_names
from ampfit.text import counted

ByListener = Mapping[str, Sequence[Judgement]]

_TOP_SCORE = 90
_MOST_MISSED_PERCENT = 15
_MOST_FOOLED_PERCENT = 25

Item = tuple[str, float]  # a capture and the start of a passage, which the page and webMUSHRA share

# Errors of loudness and DC are not listed: the clips are matched in loudness, and have no DC.
_ERRORS = (
    "esr", "esr_as_played", "esr_pre_emphasised", "esr_a_weighted", "esr_attack", "esr_sustain", "esr_decay",
    "esr_silence", "peak_error", "mean_absolute_error", "si_sdr_db", "mrstft_error", "spectrum_error_db",
)  # fmt: skip


def analyse(responses: Sequence[Response], workspace: Path) -> Results:
    """Packages are never pooled: their clips differ."""
    results = Results(
        packages=tuple(
            analyse_package(load_key(workspace, package), [r for r in responses if r.package == package])
            for package in dict.fromkeys(response.package for response in responses)
        )
    )
    return with_todays_names(results, workspace)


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
        esrs={model: one.metrics["esr"] for model, one in facts.models.items() if "esr" in one.metrics},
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


def screen(responses: Sequence[Response]) -> tuple[list[Exclusion], list[str]]:
    """Who is excluded, and notes on the passages whose 7 kHz anchor could not judge anybody."""
    weak = _weak_anchors(responses)
    exclusions = []
    for response in responses:
        if reasons := list(_reasons(response, weak)):
            exclusions.append(Exclusion(listener=response.listener, reason="; ".join(reasons)))
    notes = [
        f"Over a quarter of the listeners scored the 7 kHz anchor above {_TOP_SCORE} on {capture} at "
        f"{start_seconds:.1f} s, so it screens nobody out there."
        for capture, start_seconds in sorted(weak)
    ]
    return exclusions, notes


def _reasons(response: Response, weak: set[Item]) -> Iterator[str]:
    reference, anchor = _scores(response, REAL), _scores(response, MID_ANCHOR)
    low = sum(score < _TOP_SCORE for score in reference.values())
    high = sum(score > _TOP_SCORE for item, score in anchor.items() if item not in weak)
    for what, missed, items in (
        ("hidden reference below", low, len(reference)),
        ("7 kHz anchor above", high, len(anchor)),
    ):
        if 100 * missed > _MOST_MISSED_PERCENT * items:
            yield f"scored the {what} {_TOP_SCORE} on {missed} of {counted(items, 'passage')}"


def _weak_anchors(responses: Sequence[Response]) -> set[Item]:
    """Passages with too little treble for the anchor to be heard, as is common behind a guitar cabinet."""
    fooled: dict[Item, list[bool]] = defaultdict(list)
    for response in responses:
        for item, score in _scores(response, MID_ANCHOR).items():
            fooled[item].append(score > _TOP_SCORE)
    return {item for item, each in fooled.items() if 100 * sum(each) > _MOST_FOOLED_PERCENT * len(each)}


def _scores(response: Response, condition: str) -> dict[Item, float]:
    return {
        (judgement.trial.capture, judgement.trial.start_seconds): judgement.ratings[condition]
        for judgement in response.judgements
        if judgement.trial.design == "mushra" and condition in judgement.ratings
    }


def correlations(key: Key, captures: Mapping[str, CaptureOutcome]) -> Iterator[Correlation]:
    """One point for each capture and model; corrected for the number of metrics tried on each rating."""
    points: dict[str, list[tuple[float, Mapping[str, float]]]] = {}
    for capture, outcome in captures.items():
        for rating, model, value in _mean_ratings(outcome):
            points.setdefault(rating, []).append((value, key.captures[capture].models[model].metrics))
    for rating, rated in points.items():
        shared = set.intersection(*(set(metrics) for _, metrics in rated))
        found = {
            metric: result
            for metric in sorted(shared, key=lambda name: (name != "esr", name))
            if metric in _ERRORS
            and (result := rank_correlation([v for v, _ in rated], [metrics[metric] for _, metrics in rated]))
        }
        for (metric, (rho, p)), p_holm in zip(
            found.items(), holm([p for _, p in found.values()]), strict=True
        ):
            yield Correlation(rating=rating, metric=metric, models=len(rated), rho=rho, p=p, p_holm=p_holm)


def _mean_ratings(outcome: CaptureOutcome) -> Iterator[tuple[str, str, float]]:
    """Quality is relative to the real device's, since listeners like some devices better than others."""
    for pair in outcome.quality.comparisons if outcome.quality else ():
        if pair.first == REAL:
            yield "quality", pair.second, -pair.difference.mean
    for model in outcome.run_keys:
        if outcome.mushra and model in outcome.mushra.means:
            yield "mushra", model, outcome.mushra.means[model].mean
        if model in outcome.abx:
            yield "abx", model, outcome.abx[model].right.share
