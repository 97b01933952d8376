"""Notes against time, over the true ones: as a chart for the report, or as a picture."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ampfit.files import written_aside
from ampfit.report.charts import Axis, Chart, Trace, linear_axis, model_tone
from ampfit.synth.notes import Note, pitch_name

_EMPTY_RANGE = (28, 43)  # a bass's open strings
_GAP = 0.002  # of the width, so that repeated notes stay apart
_FIRST_TONE = model_tone(0)
_COLOURS = {"backdrop": "#c9cbd0", _FIRST_TONE: "#2b7de0"}


class _PitchAxis(Axis):
    @property
    def labelled_ticks(self) -> list[tuple[float, str]]:
        return [(round(float(self.percent(tick)), 2), pitch_name(tick)) for tick in self.ticks]


def piano_roll(
    title: str, notes: Sequence[Note], reference: Sequence[Note], seconds: float, model: str = _FIRST_TONE
) -> Chart:
    """The first `seconds`. `model` is the tone of the transcribed notes."""
    time = linear_axis("Time (s)", 0, seconds)
    layers = [(reference, 0.5, "backdrop", "True notes"), (notes, 0.25, model, "Transcribed")]
    traces, pitches = [], list[float]()
    for some, half_height, tone, name in layers:
        shown = [note for note in some if note.end_seconds > time.low and note.start_seconds < time.high]
        if shown:
            x, y, inside = np.hstack([_outline(note, _GAP * (time.high - time.low)) for note in shown])
            traces.append(Trace(x, y + half_height * inside, tone, name, "area", y - half_height * inside))
            pitches += [y.min(), y.max()]
    low, high = round(min(pitches or _EMPTY_RANGE)) - 2, round(max(pitches or _EMPTY_RANGE)) + 2
    steps = (0, 2, 4, 7, 9) if high - low < 16 else (0, 4, 9) if high - low < 36 else (0,)
    ticks = tuple(pitch for pitch in range(low, high + 1) if pitch % 12 in steps)
    return Chart(title, time, _PitchAxis("Pitch", low, high, ticks), traces)


def _outline(note: Note, gap_seconds: float) -> np.ndarray:
    """Times, pitches and thicknesses. The ends have none, so one area can hold every note."""
    length = max(note.held_seconds - gap_seconds, note.held_seconds / 2)
    times = np.array([0, 0, *(time for time, _ in note.bends if 0 < time < length), length, length])
    inside = np.pad(np.ones(len(times) - 2), 1)
    return np.stack([note.start_seconds + times, note.pitch_at(times), inside])


def draw_piano_roll(chart: Chart, path: Path) -> None:
    """In the format that the suffix of `path` names."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4), layout="constrained")
    axes = figure.subplots()
    for trace in chart.traces:
        x, top, bottom = (np.asarray(values) for values in (trace.x, trace.y, trace.floor))
        axes.fill_between(x, bottom, top, color=_COLOURS[trace.tone], linewidth=0, label=trace.name)
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high), xlabel=chart.x.label)
    axes.set_yticks(chart.y.ticks, [label for _, label in chart.y.labelled_ticks])
    axes.set_title(chart.title, loc="left", parse_math=False)
    axes.grid(color="#eceae4")
    axes.set_axisbelow(True)
    if chart.traces:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    with written_aside(path) as aside:
        figure.savefig(aside, dpi=100)
