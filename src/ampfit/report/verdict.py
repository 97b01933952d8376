"""The verdict on a device's models: how good the best one is, whether to use it, and what to do next.

The terminal and the report both show it. It reads only metrics, so runs from MLflow get the same one.
benchmarks/advice.py tries each next step on the fault that it is for.
"""

import math
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ampfit.config.overrides import key_of
from ampfit.config.shell import command_line
from ampfit.config.training import LossSettings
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
    "latency_too_long": "Let ampfit measure the latency: with yours, the model answers before the note.",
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
_OF_A_MODEL = ("model.", "model@", "training.warm_start")  # keys that another kind of model cannot keep
_WORST_SETTINGS = ("worst_setting_esr", "worst_left_out_esr")

_Metrics = Mapping[str, float]


TO_TRAIN_AGAIN = "To train again that way:"


class Command(str):
    """Among sentences, a line to paste."""


@dataclass(frozen=True)
class Verdict:
    """`headline` follows `label`. `steps` are sentences for a guitarist, most useful first.

    If some are a matter of training, `overrides` are the run's own with all of those changes. For a capture
    in a workspace, `command` trains with them.
    """

    label: str
    grade: str
    headline: str
    is_usable: bool
    steps: tuple[str, ...]
    overrides: tuple[str, ...] = ()
    command: str = ""


@dataclass(frozen=True)
class _Step:
    """`overrides` take the step. The run loses its own of those keys, and any that start as `drops`."""

    words: str
    overrides: tuple[str, ...] = ()
    drops: tuple[str, ...] = ()


def verdict(ranking: Ranking) -> Verdict | None:
    """On the recommended run, or else the best. None if no run has been scored."""
    entry = ranking.best
    if (usable := is_usable(row := entry.row)) is None:
        return None
    metrics, own = _as_matched(row.metrics), shlex.split(row.overrides)
    grade, headline = _headline(metrics)
    if metrics is not row.metrics:
        headline += f" (judged with its {' and '.join(differences(metrics))} matched)"
    has_a_network = any("training_effort" in other.row.metrics for other in ranking.entries)
    has_experiment = "experiment" in map(key_of, own)
    steps = [*_setting_steps(metrics), *_accuracy_steps(metrics, has_a_network, has_experiment)]
    if metrics.get("untested_knob_pairs"):
        headline += ". Some of its knobs are untested together" * usable
        steps.insert(0, _Step(row.untested or _UNTESTED))
    # A model that is no use yet has other faults once it is, and so has another kind of model.
    if usable and not any("model." in step.drops for step in steps):
        steps += _fault_steps(metrics)
    overrides, command = _changed(own, steps), ""
    if overrides and row.workspace is not None:
        place = ["--workspace", row.workspace] * bool(row.workspace)
        command = command_line("ampfit", "fit", "--again", row.capture, *overrides, *place)
    return Verdict(entry.label, grade, headline, usable, tuple(s.words for s in steps), overrides, command)


def _changed(own: Sequence[str], steps: Iterable[_Step]) -> tuple[str, ...]:
    """Empty if no step is a matter of training."""
    changes = {key_of(override): override for step in steps for override in step.overrides}
    drops = tuple(start for step in steps for start in step.drops)
    kept = [each for each in own if key_of(each) not in changes and not key_of(each).startswith(drops)]
    return (*kept, *changes.values()) if changes else ()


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
    found = verdict(ranking)
    faults = [fault.verb for entry in ranking.entries for fault in entry.row.faults or ()]
    is_said = len(ranking.entries) == len(faults) == 1 and found and found.headline.endswith(faults[0])
    return [
        _one_verdict(ranking, found) if found else wording.recommendation(ranking),
        *filter(None, [wording.settings(ranking.best.row.metrics)]),
        *wording.match_notes(ranking),
        *(() if is_said else wording.fault_notes(ranking)),
        *filter(None, [wording.baseline(ranking), _repeatability(ranking)]),
        *(f"Next: {step}" for step in (found.steps if found else ())),
        *(_how_to_train(found) if found and found.overrides else ()),
    ]


def _one_verdict(ranking: Ranking, found: Verdict) -> str:
    """Being the best of several is no praise, so it is not said as advice beside a fault."""
    if not found.is_usable:
        return f"{found.label} {found.headline}. Do not use it yet."
    if not ranking.recommended:
        return f"{found.label} {found.headline}. {wording.recommendation(ranking)}"
    if len(ranking.entries) == 1:
        return f"{found.label} {found.headline}."
    is_fastest = not (ranking.entries[0].recommended or ranking.passed_over)
    best = "the best that is fast enough" if is_fastest else "the best here"
    return f"{found.label}, {best}, {found.headline}. {wording.passed_over(ranking)}".strip()


def _how_to_train(found: Verdict) -> list[str]:
    if found.command:
        return [TO_TRAIN_AGAIN, Command(found.command)]
    return ["To train again that way, give the fit these overrides:", Command(command_line(*found.overrides))]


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
    """On both parts, since a network's validation figure is from before its training ended."""
    loses = metrics.get("baseline_validation_esr", math.inf) < metrics["validation_esr"] / 1.05
    return loses and metrics.get("baseline_esr", 0) < metrics["esr"]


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


def _setting_steps(metrics: _Metrics) -> Iterator[_Step]:
    """Longer training does not help where nothing was recorded."""
    if metrics.get("worst_left_out_esr", 0) >= max(_CLOSE, 2 * metrics["esr"]):
        yield _Step("Record more settings: it does worse away from the trained ones. The report says which.")


def _recording_steps(metrics: _Metrics, is_off: bool) -> list[str]:
    recording = [
        step
        for code, step in _RECORDING_STEPS.items()
        if _warned(metrics, code) and (is_off or code in _WRONG_AT_ANY_SCORE)
    ]
    if is_off and metrics["esr"] < _NEAR_THE_NOISE * metrics.get("noise_esr", 0):
        recording.append(
            "Record again with less hiss and hum: they are much of the error, and no training helps."
        )
    if _warned(metrics, "unrepeatable") and metrics["esr"] < _NEAR_THE_NOISE * metrics["repeatability_esr"]:
        recording.append(
            "Record again with a warmed-up, quiet rig: it does not play one passage twice alike."
        )
    if _warned(metrics, *_TOO_LITTLE):
        recording.append("Record two or three minutes of varied playing: this is too little to learn from.")
    return recording


def _accuracy_steps(metrics: _Metrics, has_a_network: bool, has_experiment: bool) -> Iterator[_Step]:
    is_off = max(metrics["esr"], metrics["validation_esr"]) >= _VERY_CLOSE
    for words in (recording := _recording_steps(metrics, is_off)):
        yield _Step(words, ("align.latency_samples=null",) * (words == _RECORDING_STEPS["latency_too_long"]))
    if _warned(metrics, "time_varying"):  # no budget and no model helps
        return
    effort, filter_esr = metrics.get("training_effort"), metrics.get("baseline_validation_esr", math.inf)
    is_short = effort is not None and effort < _SHORT_EFFORT
    # A filter beats any network that has hardly trained, so that alone does not show a linear device.
    if _loses_to_a_filter(metrics) and (filter_esr < _CLOSE or not (is_short or recording)):
        if "trained_settings" not in metrics:
            yield _other_model(
                "Model it as a filter, like a cabinet: one matches this gear better.", "linear"
            )
        elif is_short:  # a filter cannot have knobs
            yield _longer(
                "Train for longer: plain filters match this gear better.", "standard", has_experiment
            )
        else:
            words = (
                "Try the default model for knobs, trained for longer: plain filters match this gear better."
            )
            longer = _longer(words, "best", has_experiment)
            yield _Step(words, ("model=hybrid", *longer.overrides), (*_OF_A_MODEL, *longer.drops))
    elif not is_off or (recording and not (is_short and _loses_to_a_filter(metrics))):
        return
    elif effort is None:
        is_a_filter = not has_a_network and "match_gain" not in metrics
        if is_a_filter and metrics["validation_esr"] > max(_CLOSE, 0.9 * filter_esr):
            if has_experiment:  # only a pickup's has a filter for its model
                yield _other_model("Try a model that also follows how hard you play.", "hybrid_pickup")
            else:
                yield _other_model("Use an amp model: this gear distorts, and a filter cannot.", "a2")
    elif is_short:
        words = f"Train for longer: this was {_percent(effort)} of the usual training."
        yield _longer(words, "standard", has_experiment)
    elif metrics["esr"] >= _CLOSE and metrics.get("training_audio_seconds", math.inf) < _AMPLE_SECONDS:
        seconds = wording.duration(metrics["training_audio_seconds"])
        yield _Step(
            f"Record more playing, two or three minutes in all: the training part has only {seconds}."
        )
    elif metrics["esr"] >= _CLOSE and effort < _BEST_EFFORT:
        yield _longer("Train for longer: six times the usual training gets closer.", "best", has_experiment)


def _other_model(words: str, preset: str) -> _Step:
    return _Step(words, (f"model={preset}",), _OF_A_MODEL)


def _longer(words: str, preset: str, has_experiment: bool) -> _Step:
    """An experiment's own budget counts over a preset's."""
    unlimited = ("training.steps=null", "training.epochs=null") * has_experiment
    limits = tuple(f"training.{key}" for key in ("steps", "epochs", "effort", "max_seconds"))
    return _Step(words, (f"training={preset}", *unlimited), limits)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _fault_steps(metrics: _Metrics) -> list[_Step]:
    faults = audible_faults(metrics)
    if not faults or "training_effort" not in metrics:  # a filter or an imported model has no loss to change
        return []
    usual = LossSettings().model_dump()
    weights = {fault.term: 4 * metrics.get(f"loss_{fault.term}", 0) or usual[fault.term] for fault in faults}
    words = (
        f"If you hear that it {wording.misbehaviour(faults)}, train it again with more care for that. "
        "It may then match a little less closely."
    )
    return [_Step(words, tuple(f"loss.{term}={weight:g}" for term, weight in weights.items()))]
