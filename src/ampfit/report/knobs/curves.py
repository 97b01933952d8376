"""Charts of what each knob does, and of the sections inside a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.config.knobs import Knob, Value, described, knob_named
from ampfit.evaluation.knobs.curves import TONE_HZ, Curve, KnobCurves
from ampfit.evaluation.knobs.sections import TURNED_TONE_HZ, Reading, Section, Transfer
from ampfit.evaluation.metrics import Floats
from ampfit.report.charts import Axis, Chart, Trace, frequency_axis, linear_axis, model_tone

_TURN_TONES = 7  # as many as charts.css has colours
_LEAST_SPAN_DB, _MOST_SPAN_DB = 6, 70
_KNEE, _PAST_THE_KNEE = 0.7, 4  # of the highest output; times the input that reaches it
_NETWORKS = {
    "cascade": "filters and soft clippers",
    "wavenet": "a WaveNet",
    "recurrent": "a recurrent network",
}


@dataclass(frozen=True)
class SectionCharts:
    title: str
    note: str
    charts: Sequence[Chart]


def _floats(curve: Curve) -> Floats:
    return np.array(curve, np.float64)


def _keys(knob: Knob, values: Sequence[Value]) -> list[tuple[str, str]]:
    """The colour and the label of each value. A knob's colours run from cold to warm."""
    if isinstance(values[0], str):
        return [(model_tone(index), str(value)) for index, value in enumerate(values)]
    shades = np.linspace(0, _TURN_TONES - 1, len(values)).round()
    return [(f"turn-{shade:.0f}", knob.text(value)) for shade, value in zip(shades, values, strict=True)]


def _decibel_axis(label: str, traces: Sequence[Trace]) -> Axis:
    levels = np.concatenate([np.ravel(trace.y) for trace in traces])
    high = float(np.nanmax(levels))
    low = max(float(np.nanmin(levels)), high - _MOST_SPAN_DB)
    margin = max(0.05 * (high - low), (_LEAST_SPAN_DB - (high - low)) / 2)
    return linear_axis(label, low - margin, high + margin, 6)


def knob_charts(knobs: Sequence[Knob], curves: Sequence[KnobCurves]) -> list[Chart]:
    """Responses first, then a pair of charts for each knob that changes the drive."""
    drives = (chart for each in curves if each["changes_drive"] for chart in _drive(knobs, each))
    return [*(_response(knobs, each) for each in curves), *drives]


def _step_keys(knobs: Sequence[Knob], curves: KnobCurves) -> list[tuple[str, str]]:
    return _keys(knob_named(knobs, curves["name"]), [step["value"] for step in curves["steps"]])


def _response(knobs: Sequence[Knob], knob: KnobCurves) -> Chart:
    hertz, steps, traces = _floats(knob["hertz"]), knob["steps"], []
    for step, (tone, name) in zip(steps, _step_keys(knobs, knob), strict=True):
        traces.append(Trace(hertz, _floats(step["model_db"]), tone, name))
        if step["device_db"]:
            traces.append(Trace(hertz, _floats(step["device_db"]), tone, style="dashed"))
    parts = {step["device_part"] for step in steps} - {""}
    notes = [f"With {described(knob['others'], knobs)}."] * bool(knob["others"])
    if not parts:
        notes.append("The device was not recorded with only this knob turning.")
    elif "train" in parts:
        notes.append("Where a setting has no test audio, the device's curve is from its training audio.")
    y = _decibel_axis("Change (dB)", traces)
    traces += [Trace([], [], "device", "Device", "dashed")] * bool(parts)
    return Chart(knob["name"], frequency_axis(hertz[0], hertz[-1]), y, traces, note=" ".join(notes))


def _drive(knobs: Sequence[Knob], knob: KnobCurves) -> list[Chart]:
    inputs, steps = _floats(knob["input_dbfs"]), knob["steps"]
    keyed = list(zip(steps, _step_keys(knobs, knob), strict=True))
    levels = [Trace(inputs, _floats(step["level_dbfs"]), *key) for step, key in keyed]
    shares = [Trace(inputs, 100 * _floats(step["distortion"]), *key) for step, key in keyed]
    x = linear_axis(f"Level of a {TONE_HZ} Hz tone (dBFS)", inputs[0], inputs[-1])
    percent = linear_axis("Harmonics (% of the output)", 0, 1.1 * max(float(np.max(t.y)) for t in shares))
    flat = "Where a curve flattens, the model clips or compresses."
    return [
        Chart(f"{knob['name']}: output level", x, _decibel_axis("Output (dBFS)", levels), levels, note=flat),
        Chart(f"{knob['name']}: distortion", x, percent, shares),
    ]


def section_charts(sections: Sequence[Section], knobs: Sequence[Knob]) -> list[SectionCharts]:
    return [_section(number, section, knobs) for number, section in enumerate(sections, 1)]


def _section(number: int, section: Section, knobs: Sequence[Knob]) -> SectionCharts:
    middle, turns = section["middle"], section["turns"]
    is_filter = not middle["transfers"]
    response = "Magnitude response" if is_filter else "Small-signal response"
    charts = [] if is_filter and turns else [_gains(response, section, [middle], [("model-0", "")])]
    if not is_filter:
        keys = [(model_tone(i), f"{each['tone_hz']} Hz") for i, each in enumerate(middle["transfers"])]
        charts.append(_transfers("Transfer curve", section, middle["transfers"], keys))
    for turn in turns:
        name, readings = turn["name"], turn["readings"]
        keys = _keys(knob_named(knobs, name), turn["values"])
        charts.append(_gains(f"{name}: {response.lower()}", section, readings, keys))
        if transfers := [each for reading in readings for each in reading["transfers"]]:
            charts.append(
                _transfers(f"{name}: transfer curve at {TURNED_TONE_HZ} Hz", section, transfers, keys)
            )
    made_of = _NETWORKS.get(section["kind"], "a network")
    moved = f"Moved by {', '.join(turn['name'] for turn in turns)}." if turns else "No knob moves it."
    title = f"{number}. {'Tone filter' if is_filter else f'Drive section: {made_of}'}"
    return SectionCharts(title, moved * bool(knobs), charts)


def _gains(title: str, section: Section, readings: Sequence[Reading], keys: list[tuple[str, str]]) -> Chart:
    hertz = _floats(section["hertz"])
    traces = [Trace(hertz, _floats(r["gain_db"]), *key) for r, key in zip(readings, keys, strict=True)]
    return Chart(title, frequency_axis(hertz[0], hertz[-1]), _decibel_axis("Gain (dB)", traces), traces)


def _transfers(
    title: str, section: Section, transfers: Sequence[Transfer], keys: list[tuple[str, str]]
) -> Chart:
    """With much gain, only the inputs around the knee are shown: the whole range would draw a step."""
    amplitudes = _floats(section["amplitudes"])
    highs, lows = np.array([(each["highs"], each["lows"]) for each in transfers], np.float64).swapaxes(0, 1)
    knee = max(amplitudes[np.argmax(swing >= _KNEE * swing.max())] for swing in highs - lows)
    shown = amplitudes <= _PAST_THE_KNEE * knee
    x = np.r_[-amplitudes[shown][::-1], 0, amplitudes[shown]]
    traces = [
        Trace(x, np.r_[low[shown][::-1], 0, high[shown]], *key)
        for high, low, key in zip(highs, lows, keys, strict=True)
    ]
    reach = 1.08 * max(float(np.abs(trace.y).max()) for trace in traces)
    return Chart(
        title, linear_axis("Input peak", x[0], x[-1]), linear_axis("Output peak", -reach, reach), traces
    )
