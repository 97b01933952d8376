"""The report's section on knobs: the error at each setting, their curves, and what to record next."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.capture.knobs.record.plan import next_settings
from ampfit.config.knobs import Knob, Setting, Value, described, value_texts
from ampfit.config.knobs.pairs import untested_pairs
from ampfit.config.shell import command_line
from ampfit.evaluation.knobs.curves import KnobCurves
from ampfit.evaluation.knobs.settings import SettingScore, distance
from ampfit.report.charts import Chart
from ampfit.report.data import ModelReport
from ampfit.report.knobs.curves import knob_charts
from ampfit.report.slices import TableCell, heat
from ampfit.report.wording import duration, significant

_NEXT_COUNT = 4
_MUCH_FURTHER = 1.5
_LEAST_ERROR_SHARE = 0.05  # of the worst. A wider range would crowd every new setting around that one
_SLOPES_DB = (1.0, 40.0)  # over a knob's travel. A volume knob near 0 is steeper, but is not audible

_TABLES = {
    "left_out": ("Settings left out of training", "Neither these settings nor this playing was trained on."),
    "test": ("Trained settings", "On playing that was kept out of training."),
    "validation": (
        "Trained settings without test audio",
        "On their validation audio, which chose the model.",
    ),
    "train": (
        "Trained settings with only training audio",
        "On audio that the model learnt from, so these errors flatter it. They count in no other figure.",
    ),
}


@dataclass(frozen=True)
class SettingRow:
    """`setting` has a value for each knob, and `cells` one for each model."""

    setting: Sequence[str]
    audio: str
    cells: Sequence[TableCell]


@dataclass(frozen=True)
class SettingTable:
    title: str
    note: str
    lines: Sequence[SettingRow]


@dataclass(frozen=True)
class KnobSection:
    """`charts` is by model. `command` records `next_rows`."""

    names: Sequence[str]
    tables: Sequence[SettingTable]
    charts: dict[str, list[Chart]]
    next_rows: Sequence[Sequence[str]]
    command: str


def knob_section(knobs: Sequence[Knob], models: Sequence[ModelReport]) -> KnobSection:
    """`models` has the chosen one first."""
    details = [model.evaluation.details for model in models]
    wanted = to_record(knobs, details[0]["by_setting"], details[0]["knob_curves"])
    far = _distance_note(knobs, details[0]["by_setting"], wanted)
    rows = list(zip(*(each["by_setting"] for each in details), strict=True))
    tables = [
        SettingTable(title, note + far * (part == "left_out"), lines)
        for part, (title, note) in _TABLES.items()
        if (lines := [_row(knobs, scores) for scores in rows if scores[0]["part"] == part])
    ]
    charts = {
        m.name: knob_charts(knobs, each["knob_curves"]) for m, each in zip(models, details, strict=True)
    }
    options = (word for setting in wanted for word in ("--setting", described(setting, knobs)))
    command = command_line("ampfit", "record", "FOLDER", *options)
    return KnobSection(
        [knob.name for knob in knobs], tables, charts, [_values(knobs, s) for s in wanted], command
    )


def _distance_note(knobs: Sequence[Knob], scores: Sequence[SettingScore], wanted: Sequence[Setting]) -> str:
    """Settings that were left out beside trained ones say little about those far from any."""
    trained = [score["setting"] for score in scores if score["part"] != "left_out"]

    def widest_gap(settings: Iterable[Setting]) -> float:
        return max((min(distance(knobs, one, other) for other in trained) for one in settings), default=0)

    tried = widest_gap(score["setting"] for score in scores if score["part"] == "left_out")
    if (untried := widest_gap(wanted)) <= _MUCH_FURTHER * tried:
        return ""
    return (
        f" They lie within {tried:.0%} of a knob's travel of a trained setting. Others lie {untried:.0%} "
        "from any, and may do worse."
    )


def _values(knobs: Sequence[Knob], setting: Setting) -> list[str]:
    return list(value_texts(setting, knobs).values())


def _row(knobs: Sequence[Knob], scores: Sequence[SettingScore]) -> SettingRow:
    first = scores[0]
    cells = [TableCell(significant(s["esr"], 2), 0 if s["is_silent"] else heat(s["esr"])) for s in scores]
    audio = duration(first["seconds"]) + ", nearly silent" * first["is_silent"]
    return SettingRow(_values(knobs, first["setting"]), audio, cells)


def to_record(
    knobs: Sequence[Knob], scores: Sequence[SettingScore], curves: Sequence[KnobCurves]
) -> list[dict[str, Value]]:
    """Untested pairs first. Then far from the takes, where errors are high or the sound changes fast."""
    audible = [score for score in scores if not score["is_silent"]]
    least = _LEAST_ERROR_SHARE * max(score["esr"] for score in audible) or 1.0
    errors = [math.log(max(score["esr"], least)) for score in audible]
    by_name = {knob.name: knob for knob in knobs}

    def priority(setting: Setting) -> float:
        nearness = [(distance(knobs, setting, score["setting"]) + 1e-3) ** -4 for score in audible]
        error = math.exp(np.average(errors, weights=nearness) / 2)  # as an amplitude
        slope = math.hypot(*(_slope_db(by_name[c["name"]], c, setting[c["name"]]) for c in curves))
        return math.sqrt(error * float(np.clip(slope, *_SLOPES_DB)))

    corners = untested_pairs(knobs, [score["setting"] for score in audible]).to_record
    known = [*(score["setting"] for score in scores), *corners]
    return [*corners, *next_settings(knobs, known, _NEXT_COUNT - len(corners), priority)]


def _slope_db(knob: Knob, curves: KnobCurves, value: Value) -> float:
    """How far the spectrum would move over the knob's whole travel, at its pace near `value`."""
    if knob.positions:
        return 0.0
    places = np.array([knob.travel(step["value"])[0] for step in curves["steps"]])
    spectra = np.array([step["model_db"] for step in curves["steps"]], np.float64)
    slopes = np.sqrt(np.nanmean(np.diff(spectra, axis=0) ** 2, axis=1)) / np.diff(places)
    return float(np.interp(knob.travel(value)[0], (places[1:] + places[:-1]) / 2, slopes))
