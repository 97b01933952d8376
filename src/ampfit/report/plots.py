"""The report's plots: training, error against cost, waveforms, spectra and spectrograms."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples
from ampfit.capture.spectra import decibels
from ampfit.config.knobs import Knob, described
from ampfit.dsp.stft import hann, stft_batches
from ampfit.evaluation.knobs.settings import spans
from ampfit.evaluation.metrics import Floats, block_energies
from ampfit.evaluation.ranking import Ranking
from ampfit.evaluation.spectra import long_term_spectra
from ampfit.report.charts import Axis, Chart, Dot, Trace, frequency_axis, linear_axis, log_axis, model_tone
from ampfit.report.data import ModelReport
from ampfit.report.player import Excerpt
from ampfit.training.job import CurvePoint

_MOST_CURVE_POINTS = 300

_COLUMNS = 700
_ZOOM_SECONDS = 0.012  # one period of a low E

SPECTROGRAM_RANGE_DB = 80

_SPECTRUM_RANGE_DB = 80
_SPECTRUM_BANDS = 60  # about six an octave
_IMAGE_SIZE = (800, 280)
_FRAME_SECONDS = 0.046


def learning_charts(
    curves: Sequence[tuple[str, Sequence[CurvePoint]]],
    error: str = "ESR",
    note: str = "If it is still falling at the end, train for longer.",
) -> list[Chart]:
    """From each model's name and curve. A model that was solved or imported has no curve."""
    validation, training = [], []
    for index, (name, curve) in enumerate(curves):
        if len(curve) > 1:
            kept = np.unique(np.linspace(0, len(curve) - 1, _MOST_CURVE_POINTS).astype(int))
            points = [curve[at] for at in kept]
            steps, tone = [point.step for point in points], model_tone(index)
            validation.append(Trace(steps, [point.validation_error for point in points], tone, name))
            training.append(Trace(steps, [point.train_loss for point in points], tone, name))
    if not validation:
        return []
    x = linear_axis("Training step", 0, max(float(np.max(trace.x)) for trace in validation))

    def chart(title: str, label: str, traces: list[Trace], note: str) -> Chart:
        return Chart(title, x, log_axis(label, [y for t in traces for y in np.ravel(t.y)]), traces, note=note)

    return [
        chart("Validation error", error, validation, note),
        chart("Training loss", "Loss", training, "What the optimiser saw. Models may use different losses."),
    ]


def pareto_chart(ranking: Ranking, tones: dict[str, str]) -> Chart | None:
    """Cost is the share of one core that playing takes."""
    dots = [
        Dot(100 / speed, error, tones[entry.row.model], entry.label, hollow=not entry.pareto)
        for entry in ranking.entries
        if (speed := entry.row.figure("times_real_time"))
        and (error := entry.row.figure("validation_esr")) is not None
    ]
    if not dots:
        return None
    baseline = ranking.shared_figure("baseline_validation_esr")
    x = log_axis("Cost of playing (% of one core)", [dot.x for dot in dots], margin=2)
    y = log_axis("Validation ESR", [*(dot.y for dot in dots), baseline or 0], margin=1.8)
    front = sorted((dot.x, dot.y) for dot in dots if not dot.hollow)
    costs, errors = np.repeat(front, 2, axis=0).T
    traces = [Trace([*costs, x.high], [y.high, *errors], "dry", "Pareto front")]
    if baseline:
        traces.append(Trace([x.low, x.high], [baseline] * 2, "device", "Best linear filter", "dashed"))
    note = "Lower left is better. A hollow dot is beaten on both counts by another model."
    return Chart("Error against cost", x, y, traces, dots, note=note)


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


def waveforms(
    wet: Samples, models: Sequence[ModelReport], sample_rate: int, part: Part, knobs: Sequence[Knob]
) -> list[Waveforms]:
    """Every model is zoomed at the same moments, which are found on the first one's error.

    `part` gives the knobs' settings at those moments.
    """
    moments = _moments(wet, models[0].evaluation.predicted, round(_ZOOM_SECONDS * sample_rate))
    device = envelope(wet, sample_rate, "backdrop", "Device")
    time = linear_axis("Time in the test part (s)", 0, len(wet) / sample_rate, 8)
    panels, titles = [], {}
    for what, at in moments.items():
        settings = [
            described(s.setting, knobs) for s, span in spans(part) if s.setting and span.start <= at.start
        ]
        titles[", ".join([what, f"at {at.start / sample_rate:.2f} s", *settings[-1:]])] = at
    for index, model in enumerate(models):
        predicted, tone = model.evaluation.predicted, model_tone(index)
        error = envelope(np.abs(wet - predicted), sample_rate, "error")
        traces = [device, Trace(error.x, error.y, "error", "Absolute error", "area")]
        whole = Chart("The whole test part", time, amplitude_axis(wet, np.asarray(error.y)), traces)
        zooms = [_zoom(title, wet[at], predicted[at], sample_rate, tone) for title, at in titles.items()]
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


def _top_hz(sample_rate: int) -> float:
    return min(20_000, sample_rate / 2)


def _band_means(power: Floats, bin_hz: float, edges_hz: Floats) -> Floats:
    """Along the last axis. A band narrower than a bin takes that bin's value."""
    starts = np.minimum(np.round(edges_hz / bin_hz).astype(int), power.shape[-1] - 1)
    return np.asarray(np.add.reduceat(power, starts, axis=-1)[..., :-1] / np.maximum(np.diff(starts), 1))


def spectrum_charts(
    dry: Samples, wet: Samples, models: Sequence[ModelReport], sample_rate: int
) -> list[Chart]:
    edges = np.geomspace(30, _top_hz(sample_rate), _SPECTRUM_BANDS + 1)
    hertz, x = np.sqrt(edges[:-1] * edges[1:]), frequency_axis(edges[0], edges[-1])
    pair = long_term_spectra(wet, dry, sample_rate)
    bin_hz = float(pair.frequencies_hz[1])
    peak_db = decibels(_band_means(pair.wet, bin_hz, edges)).max()

    def levels(power: Floats) -> Floats:
        return np.asarray(decibels(_band_means(power, bin_hz, edges)) - peak_db)

    device = Trace(hertz, levels(pair.wet), "backdrop", "Device", "area", -_SPECTRUM_RANGE_DB)
    outputs, errors = [device, Trace(hertz, levels(pair.predicted), "dry", "Dry", "dashed")], [device]
    for index, model in enumerate(models):
        spectra = long_term_spectra(wet, model.evaluation.predicted, sample_rate)
        outputs.append(Trace(hertz, levels(spectra.predicted), model_tone(index), model.name))
        errors.append(Trace(hertz, levels(spectra.error), model_tone(index), model.name))
    top_db = 5 + min(40.0, max(float(np.max(trace.y)) for trace in [*outputs, *errors]))
    y = linear_axis("Level (dB, from the device's peak)", -_SPECTRUM_RANGE_DB, top_db)
    return [
        Chart("Long-term spectrum", x, y, outputs, note="A good model traces the edge of the grey area."),
        Chart("Spectrum of the error", x, y, errors, note="The further below the device, the better."),
        _tone_chart(models),
    ]


def _tone_chart(models: Sequence[ModelReport]) -> Chart:
    traces = []
    for index, model in enumerate(models):
        bands = model.evaluation.details["third_octaves"]
        hertz, differences = ([band[key] for band in bands] for key in ("centre_hz", "difference_db"))
        traces.append(Trace(hertz, differences, model_tone(index), model.name))
    reach_db = min(30.0, max(2.0, 1.1 * max(float(np.abs(trace.y).max()) for trace in traces)))
    y = linear_axis("Model minus device (dB)", -reach_db, reach_db, 6)
    note = "In third octaves. Above zero the model has too much, below zero too little."
    return Chart("Tone difference", frequency_axis(hertz[0], hertz[-1]), y, traces, note=note)


def spectrograms(excerpt: Excerpt) -> list[Chart]:
    """Of the player's tracks, all on the device's colour scale."""
    rate, (width, height) = excerpt.sample_rate, _IMAGE_SIZE
    size = 2 ** round(np.log2(_FRAME_SECONDS * rate))
    edges = np.geomspace(60, _top_hz(rate), height + 1)

    def levels(samples: Samples) -> Floats:
        batches = stft_batches(np.pad(samples, size // 2), hann(size), len(samples) // width + 1, 2 * size)
        return decibels(
            np.concatenate([_band_means(np.abs(b) ** 2, rate / size / 2, edges) for b in batches])
        )

    pictures = [levels(track.samples) for track in excerpt.tracks]
    peak_db = next(
        p.max() for p, track in zip(pictures, excerpt.tracks, strict=True) if track.tone == "device"
    )
    x, y = linear_axis("Time in the excerpt (s)", 0, excerpt.seconds), frequency_axis(edges[0], edges[-1])
    return [
        Chart(track.name, x, y, image=heat_image(1 + (picture - max(peak_db, -100)) / SPECTROGRAM_RANGE_DB))
        for track, picture in zip(excerpt.tracks, pictures, strict=True)
    ]


def heat_image(brightness: Floats) -> str:
    """Columns x rows from the bottom, from 0 to 1, as a data address."""
    from matplotlib import colormaps

    pixels = colormaps["magma"](np.clip(brightness.T[::-1], 0, 1), bytes=True)[..., :3]
    encoded = io.BytesIO()
    Image.fromarray(pixels).save(encoded, "JPEG", quality=80)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode("ascii")
