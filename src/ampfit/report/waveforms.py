"""Each model's waveform against the device's, with the absolute error: whole and zoomed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.evaluation.metrics import block_energies
from ampfit.report.charts import Axis, Chart, Trace, linear_axis, model_tone
from ampfit.report.data import ModelReport

_COLUMNS = 700
_ZOOM_SECONDS = 0.012  # one period of a low E


@dataclass(frozen=True)
class Waveforms:
    name: str
    tone: str
    whole: Chart
    zooms: Sequence[Chart]


def envelope(samples: Samples, sample_rate: int, tone: str, name: str = "") -> Trace:
    """The lowest and highest sample of each column, so that no peak is lost."""
    starts = np.unique(np.linspace(0, len(samples), _COLUMNS, endpoint=False).astype(int))
    highs, lows = np.maximum.reduceat(samples, starts), np.minimum.reduceat(samples, starts)
    return Trace(np.linspace(0, len(samples) / sample_rate, len(starts)), highs, tone, name, "area", lows)


def amplitude_axis(*signals: Samples) -> Axis:
    peak = 1.08 * max(float(np.abs(signal).max()) for signal in signals) or 1.0
    return linear_axis("Amplitude", -peak, peak)


def waveforms(wet: Samples, models: Sequence[ModelReport], sample_rate: int) -> list[Waveforms]:
    """Every model is zoomed at the same moments, which are found on the first one's error."""
    moments = _moments(wet, models[0].evaluation.predicted, round(_ZOOM_SECONDS * sample_rate))
    device = envelope(wet, sample_rate, "backdrop", "Device")
    time = linear_axis("Time in the test part (s)", 0, len(wet) / sample_rate, 8)
    panels = []
    for index, model in enumerate(models):
        predicted, tone = model.evaluation.predicted, model_tone(index)
        error = envelope(np.abs(wet - predicted), sample_rate, "error")
        traces = [device, Trace(error.x, error.y, "error", "Absolute error", "area")]
        whole = Chart("The whole test part", time, amplitude_axis(wet, np.asarray(error.y)), traces)
        zooms = [
            _zoom(f"{what}, at {at.start / sample_rate:.2f} s", wet[at], predicted[at], sample_rate, tone)
            for what, at in moments.items()
        ]
        panels.append(Waveforms(model.name, tone, whole, zooms))
    return panels


def _moments(wet: Samples, predicted: Samples, length: int) -> dict[str, slice]:
    """The median error among the louder half of the playing, and the largest error of all."""
    signal, error = block_energies(wet, length), block_energies(wet - predicted, length)
    loud = np.flatnonzero(signal >= np.median(signal[signal >= 1e-3 * signal.max()]))
    typical = loud[np.argsort(error[loud] / np.maximum(signal[loud], 1e-30))[len(loud) // 2]]
    starts = {"A typical moment": int(typical) * length, "A hard moment": int(error.argmax()) * length}
    last = max(0, len(wet) - length)
    return {what: slice(min(start, last), min(start, last) + length) for what, start in starts.items()}


def _zoom(title: str, wet: Samples, predicted: Samples, sample_rate: int, tone: str) -> Chart:
    milliseconds, error = 1000 * np.arange(len(wet)) / sample_rate, np.abs(wet - predicted)
    traces = [
        Trace(milliseconds, error, "error faint", "Absolute error", "area"),
        Trace(milliseconds, wet, "device", "Device"),
        Trace(milliseconds, predicted, tone, "Model"),
    ]
    time = linear_axis("Time (ms)", 0, float(milliseconds[-1]), 6)
    return Chart(title, time, amplitude_axis(wet, predicted, error), traces)
