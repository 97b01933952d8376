"""The verdict on a device's models: how good the best one is, whether to use it, and what to do next.

The terminal and the report both show it. It reads only metrics, so runs from MLflow get the same one.
benchmarks/advice.py tries each next step on the fault that it is for.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ampfit.evaluation.faults import audible_faults
from ampfit.evaluation.matching import differences
from ampfit.evaluation.ranking import Ranking, Row
from ampfit.report import wording
from ampfit.report.wording import significant

_VERY_CLOSE, _CLOSE, _FAIR, _ROUGH = 0.01, 0.035, 0.1, 0.3
# Rules of thumb on test ESR. Only a listening test says what can be heard. The last words lead to a fault.
_GRADES = (
    (_VERY_CLOSE, "good", "is a very close match", "scores well, but"),
    (_CLOSE, "good", "is a close match", "scores well, but"),
    (_FAIR, "fair", "is a fair match", "is a fair match, but"),
    (_ROUGH, "fair", "is only a rough match", "is only a rough match, and"),
    (math.inf, "poor", "does not match the device", "does not match the device, and"),
)
_SHORT_EFFORT, _BEST_EFFORT = 0.9, 5.0
_AMPLE_SECONDS = 60  # in the training part
_NEAR_THE_NOISE = 3  # times the best ESR that the noise allows

# By the check's code.
_RECORDING_STEPS = {
    "swapped": "Exchange the two files: the dry signal goes first.",
    "clipped": "Record again at a lower level: the recording clips.",
    "bleed": "Record again with nothing but the device in the wet file: it holds other sound.",
    "latency_too_long": "Remove `align.latency_samples`: it makes the model answer before it hears the note.",
    "time_varying": "Record again with chorus, phaser, tremolo and the like off: no model follows them.",
    "long_memory": "Record again without reverb or delay: a model remembers too little for them.",
    "setting_changed": "Cut the take where its sound changes, or record again without touching a knob.",
    "takes_disagree": "Leave out the take that sounds different: one model cannot match both.",
    "partly_unrelated": "Cut the stretch in which the wet signal does not follow the dry one.",
    "gated": "Record again with the noise gate off.",
}
# With these, a model can score well and still have learnt the wrong thing.
_WRONG_AT_ANY_SCORE = ("swapped", "clipped", "bleed", "setting_changed", "takes_disagree")
_TOO_LITTLE = ("little_audio", "only_sweeps")
_UNTESTED = "Settings that move some knobs together are untested. The report names some to record."
_WORST_SETTINGS = ("worst_setting_esr", "worst_left_out_esr")

_Metrics = Mapping[str, float]


@dataclass(frozen=True)
class Verdict:
    """`headline` follows `label`. `steps` are sentences, most useful first, with settings in backticks."""

    label: str
    grade: str
    headline: str
    is_usable: bool
    steps: tuple[str, ...]


def verdict(ranking: Ranking) -> Verdict | None:
    """On the recommended run, or else the best. None if no run has been scored."""
    entry = ranking.recommended or ranking.entries[0]
    if (usable := is_usable(entry.row)) is None:
        return None
    metrics = _as_matched(entry.row.metrics)
    grade, headline = _headline(metrics)
    if metrics is not entry.row.metrics:
        headline += f" (judged with its {' and '.join(differences(metrics))} matched)"
    has_a_network = any("training_effort" in other.row.metrics for other in ranking.entries)
    steps = [*_setting_steps(metrics), *_accuracy_steps(metrics, has_a_network)]
    if metrics.get("untested_knob_pairs"):
        headline += ". Some of its knobs are untested together" * usable
        steps.insert(0, entry.row.untested or _UNTESTED)
    # A model that is no use yet has other faults once it is.
    return Verdict(entry.label, grade, headline, usable, (*steps, *(_fault_steps(metrics) * usable)))


def is_usable(row: Row) -> bool | None:
    """None for a run that has no ESR."""
    if row.figure("esr") is None or row.figure("validation_esr") is None:
        return None
    metrics = _as_matched(row.metrics)
    return _headline(metrics)[0] != "poor" and not _loses_to_a_filter(metrics)


def _as_matched(metrics: _Metrics) -> _Metrics:
    """A file that is only inverted or quieter sounds right, whatever its ESR."""
    if not differences(metrics) or _grade(metrics["matched_esr"])[0] >= _grade(metrics["esr"])[0]:
        return metrics
    return {**metrics, "esr": metrics["matched_esr"], "validation_esr": metrics["matched_validation_esr"]}


def notes(ranking: Ranking) -> list[str]:
    """The verdict and what bears on it, for the lines under a table."""
    found, choice = verdict(ranking), wording.recommendation(ranking)
    if found and not found.is_usable:
        choice = "Do not use it yet."
    faults = [fault.verb for entry in ranking.entries for fault in entry.row.faults or ()]
    is_said = len(ranking.entries) == len(faults) == 1 and found and found.headline.endswith(faults[0])
    return [
        f"{found.label} {found.headline}. {choice}" if found else choice,
        *filter(None, [wording.settings((ranking.recommended or ranking.entries[0]).row.metrics)]),
        *wording.match_notes(ranking),
        *(() if is_said else wording.fault_notes(ranking)),
        *filter(None, [wording.baseline(ranking), _repeatability(ranking)]),
        *(f"Next: {step}" for step in (found.steps if found else ())),
    ]


def _repeatability(ranking: Ranking) -> str | None:
    if (esr := ranking.shared_figure("repeatability_esr")) is None:
        return None
    return (
        f"The rig's repeatability limits any model: two recordings of one passage differ by an ESR of "
        f"{significant(esr, 2)}."
    )


def _warned(metrics: _Metrics, *codes: str) -> bool:
    return any(f"warning_{code}" in metrics for code in codes)


def _loses_to_a_filter(metrics: _Metrics) -> bool:
    return metrics.get("baseline_validation_esr", math.inf) < metrics["validation_esr"] / 1.05


def _grade(esr: float) -> tuple[float, str, str, str]:
    return next(row for row in _GRADES if esr < row[0])


def _headline(metrics: _Metrics) -> tuple[str, str]:
    """A model with a fault is called no close match, however small its error. The worst fault is named."""
    _, grade, words, opening = _grade(metrics["esr"])
    if _loses_to_a_filter(metrics):
        if grade == "good":
            return "fair", "scores well, but a plain filter does better"
        return "poor", "is worse than a plain filter"
    if grade == "good" and _warned(metrics, *_TOO_LITTLE):
        return "fair", "scores well, but on too little playing to trust"
    if grade == "good" and _warned(metrics, *_WRONG_AT_ANY_SCORE):
        return "fair", "scores well, but on a faulty recording"
    left_out = _grade(max(metrics["esr"], metrics.get("left_out_esr", 0)))
    if left_out[2] != words and left_out[0] > _CLOSE:
        trained = "scores well" if grade == "good" else words
        untrained = left_out[2].removesuffix(" the device")
        return left_out[1], f"{trained} at the trained settings, but {untrained} at those left out"
    if not (faults := audible_faults(metrics)):
        if grade == "good" and max(metrics.get(name, 0) for name in _WORST_SETTINGS) >= _FAIR:
            return "fair", "scores well, but not at every setting"
        is_unproven = grade != "poor" and "trained_settings" in metrics and "left_out_esr" not in metrics
        return grade, left_out[2] + " at the trained settings" * is_unproven
    return "fair" if grade == "good" else grade, f"{opening} {faults[0].verb}"


def _setting_steps(metrics: _Metrics) -> Iterator[str]:
    """Longer training does not help where nothing was recorded."""
    if metrics.get("worst_left_out_esr", 0) >= max(_CLOSE, 2 * metrics["esr"]):
        yield "Record more settings: it does worse away from the trained ones. The report says which."


def _accuracy_steps(metrics: _Metrics, has_a_network: bool) -> Iterator[str]:
    is_off = max(metrics["esr"], metrics["validation_esr"]) >= _VERY_CLOSE
    recording = [
        step
        for code, step in _RECORDING_STEPS.items()
        if _warned(metrics, code) and (is_off or code in _WRONG_AT_ANY_SCORE)
    ]
    if is_off and metrics["esr"] < _NEAR_THE_NOISE * (floor := metrics.get("noise_esr", 0)):
        recording.append(
            f"Record again with less hiss and hum: they alone make an ESR of {significant(floor, 2)}, which "
            "no training lowers."
        )
    if _warned(metrics, "unrepeatable") and metrics["esr"] < _NEAR_THE_NOISE * metrics["repeatability_esr"]:
        recording.append(
            "Record again with a warmed-up, quiet rig: it does not play one passage twice alike."
        )
    if _warned(metrics, *_TOO_LITTLE):
        recording.append("Record two or three minutes of varied playing: this is too little to learn from.")
    yield from recording
    if _warned(metrics, "time_varying"):  # no budget and no model helps
        return
    effort, filter_esr = metrics.get("training_effort"), metrics.get("baseline_validation_esr", math.inf)
    is_short = effort is not None and effort < _SHORT_EFFORT
    has_knobs = "trained_settings" in metrics  # which a linear model cannot have
    # A filter beats any network that has hardly trained, so that alone does not show a linear device.
    if _loses_to_a_filter(metrics) and (filter_esr < _CLOSE or not (is_short or recording)):
        remedy = "Try `model=hybrid`, or train for longer" if has_knobs else "Use `model=linear`"
        yield f"{remedy}: a plain filter reaches a validation ESR of {significant(filter_esr)}."
    elif not is_off or (recording and not (is_short and _loses_to_a_filter(metrics))):
        return
    elif effort is None:
        is_a_filter = not has_a_network and "match_gain" not in metrics
        if is_a_filter and metrics["validation_esr"] > max(_CLOSE, 0.9 * filter_esr):
            yield (
                "Try a network, since a filter cannot distort: `model=a2`, or `model=hybrid_pickup` for an "
                "acoustic guitar."
            )
    elif is_short:
        yield (
            f"Train for longer: this was {_percent(effort)} of the standard budget. Use `training=standard`, "
            "and take out any limit on the steps, epochs, effort or seconds."
        )
    elif metrics["esr"] >= _CLOSE and metrics.get("training_audio_seconds", math.inf) < _AMPLE_SECONDS:
        seconds = wording.duration(metrics["training_audio_seconds"])
        yield f"Record more playing, two or three minutes in all: the model had {seconds} to learn from."
    elif metrics["esr"] >= _CLOSE and effort < _BEST_EFFORT:
        yield "Train for longer, with `training=best`."


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _fault_steps(metrics: _Metrics) -> list[str]:
    faults = audible_faults(metrics)
    if not faults or "training_effort" not in metrics:  # a filter or an imported model has no loss to change
        return []
    weights = {fault.term: metrics.get(f"loss_{fault.term}", 0) for fault in faults}
    if not all(weights.values()):
        return ["Train with `loss=clean`, which teaches a model to behave on silence, high notes and boosts."]
    raised = " ".join(f"loss.{term}={4 * weight:g}" for term, weight in weights.items())
    return [f"Train with `{raised}`, which weighs that fault more, at some cost in ESR."]
