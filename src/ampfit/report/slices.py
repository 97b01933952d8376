"""Tables of where each model's error lives, of its faults, and of every metric."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ampfit.evaluation.faults import BOOST_DB, FAULTS
from ampfit.report.data import ModelReport
from ampfit.report.wording import MISSING, duration, significant

_MOST_TAKES = 12
_COOLEST_ESR = 0.003
_NEGLIGIBLE_SHARE = 0.005  # such as the noise between notes, which no model can predict

_SLICES = {
    "by_phase": (
        "Phase of the note",
        "An attack is a note's first 40 ms. Its decay starts 10 dB below its peak.",
    ),
    "by_level": ("Input level", "The dry signal's RMS level, in 25 ms frames."),
    "by_take": ("Take", "The takes that reach into the test part."),
    "by_tag": ("Tag", "The takes, pooled by their tags."),
}


def _signed(value: float) -> str:
    return f"{value:+.2f}" if round(value, 2) else "0.00"


_METRICS: tuple[tuple[str, str, Callable[[float], str]], ...] = (
    ("esr_as_played", "ESR as NAM's plugin plays it", significant),
    ("esr_pre_emphasised", "ESR, pre-emphasised", significant),
    ("esr_a_weighted", "ESR, A-weighted", significant),
    ("mrstft_error", "Multi-resolution STFT error", significant),
    ("si_sdr_db", "SI-SDR (dB, higher is better)", "{:.1f}".format),
    ("loudness_error_lu", "Loudness error (LU)", _signed),
    ("spectrum_error_db", "Worst third octave (dB)", "{:.2f}".format),
    ("dc_error", "DC error", lambda value: significant(value, 2)),
)

_BEHAVIOUR = (
    ("idle_noise_db", "Noise on silence", "dB"),
    ("idle_noise_dbfs", "Noise on silence, absolute", "dBFS"),
    ("excess_dc_db", "DC beyond the device's", "dB"),
    ("idle_dc_dbfs", "DC, absolute", "dBFS"),
    ("aliasing_db", "Aliasing on high tones", "dB"),
    ("hot_overshoot_db", "Too loud with a boost", "dB"),
    ("hot_shortfall_db", "Too quiet with a boost", "dB"),
    ("recovery_seconds", "Time to recover from it", "s"),
    ("recovery_error_db", "What lingers of it", "dB"),
)
_NOTHING_DB = -120  # under this lies only rounding
_FAULT_HEAT = 0.8


@dataclass(frozen=True)
class TableCell:
    """`heat` runs from 0 for a negligible ESR to 1 for an error as large as the signal."""

    text: str
    heat: float = 0.0
    aside: str = ""


@dataclass(frozen=True)
class TableRow:
    """`cells` has one for each model."""

    name: str
    cells: Sequence[TableCell]
    aside: str = ""


@dataclass(frozen=True)
class SliceTable:
    heading: str
    lines: Sequence[TableRow]
    note: str = ""


def heat(esr: float) -> float:
    return round(1 - math.log(min(max(esr, _COOLEST_ESR), 1)) / math.log(_COOLEST_ESR), 2)


def _esr_cell(share: Mapping[str, float]) -> TableCell:
    esr, error_share = share["esr"], share["error_share"]
    return TableCell(
        significant(esr, 2), heat(esr) if error_share >= _NEGLIGIBLE_SHARE else 0, f"{error_share:.0%}"
    )


def slice_tables(models: Sequence[ModelReport]) -> list[SliceTable]:
    """A breakdown with a single slice says nothing, and is left out."""
    tables = [_octaves(models)]
    for key, (heading, note) in _SLICES.items():
        rows = list(zip(*(model.evaluation.details[key] for model in models), strict=True))
        if key in ("by_take", "by_tag") and len(rows) > _MOST_TAKES:
            note = f"The {_MOST_TAKES} of {len(rows)} that {models[0].name} finds hardest."
            rows = sorted(rows, key=lambda shares: -shares[0]["esr"])[:_MOST_TAKES]
        lines = [
            TableRow(shares[0]["name"], [_esr_cell(s) for s in shares], duration(shares[0]["seconds"]))
            for shares in rows
        ]
        tables.insert(-1, SliceTable(heading, lines, note))
    return [table for table in tables if len(table.lines) > 1]


def _octaves(models: Sequence[ModelReport]) -> SliceTable:
    lines = []
    for bands in zip(*(model.evaluation.details["octaves"] for model in models), strict=True):
        hertz = bands[0]["centre_hz"]
        name = f"{hertz / 1000:g} kHz" if hertz >= 1000 else f"{hertz} Hz"
        lines.append(TableRow(name, [_esr_cell(band) for band in bands]))
    return SliceTable("Octave", lines, "Each band's error over the device's energy in that band.")


def behaviour_table(models: Sequence[ModelReport]) -> SliceTable:
    faults = {fault.metric: fault for fault in FAULTS}

    def cell(metrics: Mapping[str, float], key: str, unit: str) -> TableCell:
        if key not in metrics:
            return TableCell(MISSING)
        text = "none" if metrics[key] < _NOTHING_DB else f"{metrics[key]:.{2 if unit == 's' else 1}f} {unit}"
        if key in faults and faults[key].is_audible(metrics):
            return TableCell(text, _FAULT_HEAT, faults[key].word)
        return TableCell(text)

    lines = [
        TableRow(
            name,
            [cell(model.evaluation.metrics, key, unit) for model in models],
            f"limit {faults[key].limit:.0f} {unit}" if key in faults else "",
        )
        for key, name, unit in _BEHAVIOUR
    ]
    note = (
        f"Lower is better. The boost is {BOOST_DB:.0f} dB. Noise, DC and what lingers are in dB against the "
        "device's playing level. Aliasing is stray tones between a note's harmonics, and DC a constant "
        "offset that thumps when the model is switched in."
    )
    return SliceTable("Trial", lines, note)


def metric_table(models: Sequence[ModelReport]) -> SliceTable:
    figures = [model.evaluation.metrics for model in models]
    lines = [
        TableRow(name, [TableCell(style(metrics[key]) if key in metrics else MISSING) for metrics in figures])
        for key, name, style in _METRICS
    ]
    return SliceTable("Other metrics", lines, "Nearer zero is better unless stated.")
