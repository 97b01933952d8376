"""What the report says around the verdict: the file to load, any weakness, and what the recording shows."""

import base64
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ampfit.audio.parts import Part
from ampfit.capture.capture import Capture
from ampfit.capture.findings import Finding
from ampfit.config.knobs import Knob, described, listed
from ampfit.evaluation.faults import FAULTS, audible_faults
from ampfit.evaluation.matching import described_match, differences
from ampfit.evaluation.ranking import Ranking
from ampfit.report import wording
from ampfit.report.charts import Chart, Trace, linear_axis
from ampfit.report.data import ModelReport, ReportData
from ampfit.report.verdict import Verdict, verdict
from ampfit.report.wording import duration, significant
from ampfit.text import counted

_NEGLIGIBLE_ESR = 0.002
_NOTABLE_LOUDNESS_LU = 1.0
_NOTABLE_TONE_DB = 3.0

_SHOWN_LAGS = (-48, 144)  # at 48 kHz; few enough to see single samples
_GEAR_FACTS = {"type": "Gear type", "knobs": "Knobs", "notes": "Notes", "modeled_by": "Modelled by"}


@dataclass(frozen=True)
class Download:
    """An exported file of the model that the table calls `model`."""

    path: Path
    model: str
    players: str
    note: str
    needs: Sequence[str] = ()

    @property
    def url(self) -> str:
        """The whole file. Browsers save it under any name, whereas a link to a local file is only shown."""
        return f"data:application/octet-stream;base64,{base64.b64encode(self.path.read_bytes()).decode()}"


@dataclass(frozen=True)
class Opening:
    """`alternatives` are the best files for players that cannot load the chosen model."""

    model: ModelReport
    verdict: Verdict
    summary: str
    cautions: Sequence[str]
    files: Sequence[Download]
    alternatives: Sequence[Download]


def opening(
    models: Sequence[ModelReport], ranking: Ranking, test_seconds: float, knobs: Sequence[Knob] = ()
) -> Opening:
    """`models` has the chosen one first, and the rest in order of rank."""
    chosen = models[0]
    esr = chosen.evaluation.metrics["esr"]
    found = verdict(ranking) or Verdict(chosen.name, "poor", "could not be scored", False, ())
    size = (
        f"{-10 * math.log10(max(esr, 1e-15)):.0f} dB below"
        if esr < 0.8
        else "about as loud as, or louder than,"
    )
    summary = (
        f"On {wording.duration(test_seconds)} of playing kept out of training, "
        f"its error is {size} the device's signal."
    )
    if differences(chosen.evaluation.metrics):
        summary += f" {described_match('The file', chosen.evaluation.metrics)}"
    if at_settings := wording.settings(chosen.evaluation.metrics):
        summary += f" {at_settings}"
    if len(models) > 1 and ranking.recommended:
        among = "" if ranking.entries[0].recommended else " among those that play in real time"
        reason = wording.passed_over(ranking)
        best = (
            f"{chosen.name} is the best{among}, once faults count. {reason}"
            if reason
            else f"{chosen.name} did best on validation{among}."
        )
        summary += f" Of the {len(models)} models, {best}"
    files = _downloads(chosen)
    cautions = list(_cautions(chosen, ranking, knobs))
    return Opening(chosen, found, summary, cautions, files, _alternatives(files, models[1:]))


def _alternatives(chosen: list[Download], models: Sequence[ModelReport]) -> list[Download]:
    """A file with a note may be only a part of its model, so such files come along."""
    offered = list(chosen)
    for files in map(_downloads, models):
        covered = {file.path.suffix for file in offered}
        if new := [file for file in files if file.path.suffix not in covered]:
            offered += [file for file in files if file in new or file.note]
    return offered[len(chosen) :]


def _downloads(model: ModelReport) -> list[Download]:
    return [
        Download(
            model.export_folder / entry["file"],
            model.name,
            entry["players"],
            entry.get("note", ""),
            entry.get("needs", ()),
        )
        for entry in model.export.get("files", [])
    ]


def _cautions(model: ModelReport, ranking: Ranking, knobs: Sequence[Knob]) -> Iterator[str]:
    metrics = model.evaluation.metrics
    esr, validation, as_played = (metrics[name] for name in ("esr", "validation_esr", "esr_as_played"))
    for fault in FAULTS:
        if fault.is_audible(metrics):
            yield f"It {fault.verb}. {fault.detail.format(metrics[fault.metric])}"
    heard = (score for score in model.evaluation.details.get("by_setting", []) if not score["is_silent"])
    worst = max(heard, key=lambda score: score["esr"], default=None)
    if worst and worst["esr"] > 2 * esr + 5 * _NEGLIGIBLE_ESR:
        setting = described(worst["setting"], knobs)
        yield f"It is weakest at {setting}, where its ESR is {significant(worst['esr'], 2)}."
    if audible_faults(metrics) is None:
        yield "It has not been tested on silence or with a boost in front. Run `dvc repro` to do so."
    if not ranking.recommended and "times_real_time" in metrics:
        yield wording.recommendation(ranking)
    if esr > 2 * validation + _NEGLIGIBLE_ESR:
        yield (
            f"It does much worse on the test part than on validation ({significant(validation)}). "
            "The playing or the device may change along the capture."
        )
    plays_in_nam = any(file.path.suffix == ".nam" for file in _downloads(model))
    if plays_in_nam and as_played > 1.2 * esr + _NEGLIGIBLE_ESR:
        yield f"With the approximate activations of NAM's plugin, its ESR rises to {significant(as_played)}."
    if metrics.get("esr_attack", 0) > 2 * esr + 5 * _NEGLIGIBLE_ESR:
        yield f"It is weakest on pick attacks, where its ESR is {significant(metrics['esr_attack'], 2)}."
    if abs(loudness := metrics["loudness_error_lu"]) > _NOTABLE_LOUDNESS_LU:
        yield f"It is {abs(loudness):.1f} LU {'louder' if loudness > 0 else 'quieter'} than the device."
    band = max(model.evaluation.details["third_octaves"], key=lambda band: abs(band["difference_db"]))
    if abs(decibels := band["difference_db"]) > _NOTABLE_TONE_DB:
        amount = "much" if decibels > 0 else "little"
        yield f"It has {abs(decibels):.0f} dB too {amount} around {band['centre_hz']:,} Hz."


def gear_name(gear: Mapping[str, object]) -> str:
    return " ".join(str(gear[key]) for key in ("make", "model") if gear.get(key))


def findings(data: ReportData) -> list[Finding]:
    """Warnings first, each once."""
    distinct = dict.fromkeys([*data.capture.findings, *data.split_findings])
    return sorted(distinct, key=lambda finding: finding.severity == "note")


def capture_facts(data: ReportData) -> list[tuple[str, str]]:
    capture, parts = data.capture, data.parts

    def length(part: Part) -> str:
        return duration(sum(len(segment.dry) for segment in part) / parts.sample_rate)

    takes = len({take.name for take in capture.takes})
    facts = [
        ("Device", "Simulated in software" if data.simulated else gear_name(data.gear)),
        ("Audio", f"{duration(capture.seconds)} in {counted(takes, 'take')}"),
        ("Sample rate", f"{capture.sample_rate:,} Hz"),
        ("Latency", _latency(capture)),
        ("Repeatability", "" if (esr := capture.repeatability_esr) is None else f"ESR {significant(esr, 2)}"),
        ("Training part", length(parts.train)),
        ("Validation part", length(parts.validation)),
        ("Test part", length(parts.test)),
        ("Left-out settings", length(parts.left_out) if parts.left_out else ""),
        ("Knobs recorded", listed(parts.knobs)),
        *((title, str(data.gear.get(key) or "")) for key, title in _GEAR_FACTS.items()),
    ]
    return [(title, text) for title, text in facts if text]


def _latency(capture: Capture) -> str:
    if not (samples := capture.latency_samples):
        return "" if samples is None else "0 samples"
    size, milliseconds = counted(abs(samples), "sample"), 1000 * abs(samples) / capture.dry_file_rate
    return f"Wet moved {size} ({milliseconds:.2f} ms) {'earlier' if samples > 0 else 'later'}"


def alignment_chart(capture: Capture) -> Chart | None:
    if not np.any(capture.response):
        return None
    lags = np.arange(len(capture.response)) - capture.response_lead_samples
    first, last = np.multiply(_SHOWN_LAGS, max(1, capture.sample_rate / 48_000))
    near = (lags >= first) & (lags <= last)
    lags, response = lags[near], capture.response[near] / np.abs(capture.response).max()
    traces = [
        Trace(lags, response, "model-0", "Impulse response"),
        Trace([0, 0], [-1.1, 1.1], "device", "Dry impulse", "dashed"),
    ]
    x = linear_axis("Samples after the dry impulse", float(lags[0]), float(lags[-1]), 6)
    note = "The response should start just after the dashed line: a model cannot answer before its input."
    return Chart("Alignment", x, linear_axis("Amplitude, of the peak", -1.1, 1.1), traces, note=note)
