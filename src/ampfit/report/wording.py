"""Figures and advice in words, the same in every table and in the report."""

import math
from collections.abc import Mapping, Sequence

from ampfit.evaluation.faults import FAULTS, Fault
from ampfit.evaluation.matching import described_match
from ampfit.evaluation.ranking import REAL_TIME, Ranking, Row
from ampfit.text import counted

MISSING = "-"

_MOST_DECIMALS = 6


def significant(value: float, digits: int = 3) -> str:
    """In plain decimals where they are short, with trailing zeros kept."""
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0:
        return "0"
    exponent = math.floor(math.log10(abs(rounded)))
    if not -_MOST_DECIMALS <= exponent < 5:
        return f"{rounded:.1e}"
    return f"{value if exponent < 0 else rounded:.{min(max(0, digits - 1 - exponent), _MOST_DECIMALS)}f}"


def speed(times_real_time: float) -> str:
    """Rounded down, so that a model just short of a wanted speed never seems to reach it."""
    if times_real_time >= 10:
        return f"{math.floor(times_real_time):,}"
    return f"{math.floor(times_real_time * 10) / 10:.1f}"


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.0f} s" if seconds >= 9.95 else f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 5995 else f"{seconds / 3600:.1f} h"


def fault_words(row: Row) -> str | None:
    return None if row.faults is None else ", ".join(fault.word for fault in row.faults) or "none"


def misbehaviour(faults: Sequence[Fault]) -> str:
    """To follow a model's name."""
    *first, last = (fault.verb for fault in faults)
    return f"{', '.join(first)} and {last}" if first else last


def fault_notes(ranking: Ranking) -> list[str]:
    """Which runs have each fault, and which were not tested. Nothing if none was."""
    untested = [entry.label for entry in ranking.entries if entry.row.faults is None]
    if len(untested) == len(ranking.entries):
        return []
    notes = [
        f"{fault.verb.capitalize()}: {', '.join(labels)}."
        for fault in FAULTS
        if (labels := [entry.label for entry in ranking.entries if fault in (entry.row.faults or ())])
    ] or ["No fault was found on silence, on high notes or with a boost in front."]
    return [*notes, f"Not tested for faults: {', '.join(untested)}."] if untested else notes


def match_notes(ranking: Ranking) -> list[str]:
    """How each model from elsewhere differs from the capture in timing, level and polarity."""
    entries = (entry for entry in ranking.entries if "match_gain" in entry.row.metrics)
    return [described_match(entry.label, entry.row.metrics) for entry in entries]


def passed_over(ranking: Ranking) -> str:
    """Why the recommendation is not the run with the least error, if it is not."""
    if not ranking.passed_over:
        return ""
    rival = ranking.passed_over[0]
    return f"{rival.label} has less error, but {misbehaviour(rival.row.faults or ())}."


def recommendation(ranking: Ranking, merit: str = "the lowest validation ESR") -> str:
    play, plays = ("play", "plays") if ranking.task == Row.task else ("run", "runs")
    pace = "in real time" if ranking.min_speed == REAL_TIME else f"at {ranking.min_speed:g}x real time"
    if chosen := ranking.recommended:
        which = f" of those that {play} {pace}" if ranking.min_speed > 0 else ""
        if reason := passed_over(ranking):
            return f"Use {chosen.label}: the best{which}, once faults count. {reason}"
        return f"Use {chosen.label}: {merit}{which}."
    speeds = [(entry.row.figure("times_real_time"), entry.label) for entry in ranking.entries if entry.rank]
    if not speeds:
        return "No run has finished, so none is recommended."
    timed = [(times, label) for times, label in speeds if times]
    if not timed:
        return "No model has been timed, so none is recommended."
    times, label = max(timed)
    return f"No model {plays} {pace} here. The fastest is {label}, at {speed(times)}x. Try a smaller one."


def settings(metrics: Mapping[str, float]) -> str:
    """How a model with knobs does at the trained settings, and at those left out. Nothing without knobs."""
    if not (trained := metrics.get("trained_settings")) or "esr" not in metrics:
        return ""

    def errors(pooled: str, worst: str, count: float) -> str:
        spread = f", and {significant(metrics[worst])} at the worst" if count > 1 and worst in metrics else ""
        return significant(metrics[pooled]) + spread

    tested, left_out = metrics.get("tested_settings", trained), metrics.get("left_out_settings", 0)
    where = counted(trained, "trained setting")
    where = where if tested == trained else f"{tested:.0f} of {where} (the rest have no test audio)"
    first = f"At {where}, its test ESR is {errors('esr', 'worst_setting_esr', tested)}."
    if "left_out_esr" not in metrics:
        return f"{first} No setting was left out of training, so how it does at other settings is unknown."
    second = errors("left_out_esr", "worst_left_out_esr", left_out)
    return f"{first} At {counted(left_out, 'setting')} left out of training, it is {second}."


def baseline(ranking: Ranking) -> str | None:
    """How the best linear filter does, and whether the best model beats it."""
    validation, test = (ranking.shared_figure(f"baseline_{name}") for name in ("validation_esr", "esr"))
    if validation is None or test is None:
        return None
    is_beaten = any(
        (error := entry.row.figure(prefix + name)) is not None and error < of_filter
        for entry in ranking.entries
        for name, of_filter in (("validation_esr", validation), ("esr", test))
        for prefix in ("", "matched_")
    )
    which = "The best linear filter" + " for each setting" * bool(ranking.shared_figure("trained_settings"))
    scores = f"{which} scores {significant(validation)} (validation), {significant(test)} (test)."
    return scores if is_beaten else f"{scores} No model beats it."
