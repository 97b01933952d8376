"""What the report says about the recording itself."""

from collections.abc import Mapping

import numpy as np

from ampfit.audio.parts import Part
from ampfit.capture.capture import Capture
from ampfit.capture.findings import Finding
from ampfit.report.charts import Chart, Trace, linear_axis
from ampfit.report.data import ReportData
from ampfit.report.wording import duration

_SHOWN_LAGS = (-48, 144)  # few enough to see single samples
_GEAR_FACTS = {"type": "Gear type", "knobs": "Knobs", "notes": "Notes", "modeled_by": "Modelled by"}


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
        ("Audio", f"{duration(capture.seconds)} in {takes} take{'s' * (takes != 1)}"),
        ("Sample rate", f"{capture.sample_rate:,} Hz"),
        ("Latency", _latency(capture)),
        ("Training part", length(parts.train)),
        ("Validation part", length(parts.validation)),
        ("Test part", length(parts.test)),
        *((title, str(data.gear.get(key) or "")) for key, title in _GEAR_FACTS.items()),
    ]
    return [(title, text) for title, text in facts if text]


def _latency(capture: Capture) -> str:
    if not (samples := capture.latency_samples):
        return "" if samples is None else "0 samples"
    size = f"{abs(samples):,} sample{'s' * (abs(samples) != 1)}"
    milliseconds = 1000 * abs(samples) / capture.dry_file_rate
    return f"Wet moved {size} ({milliseconds:.2f} ms) {'earlier' if samples > 0 else 'later'}"


def alignment_chart(capture: Capture) -> Chart | None:
    if not np.any(capture.response):
        return None
    lags = np.arange(len(capture.response)) - capture.response_lead_samples
    near = (lags >= _SHOWN_LAGS[0]) & (lags <= _SHOWN_LAGS[1])
    lags, response = lags[near], capture.response[near] / np.abs(capture.response).max()
    traces = [
        Trace(lags, response, "model-0", "Impulse response"),
        Trace([0, 0], [-1.1, 1.1], "device", "Dry impulse", "dashed"),
    ]
    x = linear_axis("Samples after the dry impulse", float(lags[0]), float(lags[-1]), 6)
    note = "The response should start just after the dashed line: a model cannot answer before its input."
    return Chart("Alignment", x, linear_axis("Amplitude, of the peak", -1.1, 1.1), traces, note=note)
