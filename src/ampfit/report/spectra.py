"""Long-term spectra, and spectrograms."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from PIL import Image

from ampfit.audio.signal import Samples
from ampfit.evaluation.metrics import Floats
from ampfit.evaluation.spectra import hann, long_term_spectra, stft_batches
from ampfit.report.charts import Chart, Trace, frequency_axis, linear_axis, model_tone
from ampfit.report.data import ModelReport
from ampfit.report.player import Excerpt

SPECTROGRAM_RANGE_DB = 80

_SPECTRUM_RANGE_DB = 80
_SPECTRUM_BANDS = 60  # about six an octave
_IMAGE_SIZE = (800, 280)
_FRAME_SECONDS = 0.046


def _top_hz(sample_rate: int) -> float:
    return min(20_000, sample_rate / 2)


def _band_means(power: Floats, bin_hz: float, edges_hz: Floats) -> Floats:
    """Along the last axis. A band narrower than a bin takes that bin's value."""
    starts = np.minimum(np.round(edges_hz / bin_hz).astype(int), power.shape[-1] - 1)
    return np.asarray(np.add.reduceat(power, starts, axis=-1)[..., :-1] / np.maximum(np.diff(starts), 1))


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power + 1e-30)


def spectrum_charts(
    dry: Samples, wet: Samples, models: Sequence[ModelReport], sample_rate: int
) -> list[Chart]:
    edges = np.geomspace(30, _top_hz(sample_rate), _SPECTRUM_BANDS + 1)
    hertz, x = np.sqrt(edges[:-1] * edges[1:]), frequency_axis(edges[0], edges[-1])
    pair = long_term_spectra(wet, dry, sample_rate)
    bin_hz = float(pair.frequencies_hz[1])
    peak_db = _decibels(_band_means(pair.wet, bin_hz, edges)).max()

    def levels(power: Floats) -> Floats:
        return np.asarray(_decibels(_band_means(power, bin_hz, edges)) - peak_db)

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
        hertz, decibels = ([band[key] for band in bands] for key in ("centre_hz", "difference_db"))
        traces.append(Trace(hertz, decibels, model_tone(index), model.name))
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
        return _decibels(
            np.concatenate([_band_means(np.abs(b) ** 2, rate / size / 2, edges) for b in batches])
        )

    pictures = [levels(track.samples) for track in excerpt.tracks]
    peak_db = next(
        p.max() for p, track in zip(pictures, excerpt.tracks, strict=True) if track.tone == "device"
    )
    x, y = linear_axis("Time in the excerpt (s)", 0, excerpt.seconds), frequency_axis(edges[0], edges[-1])
    return [
        Chart(track.name, x, y, image=_image(1 + (picture - max(peak_db, -100)) / SPECTROGRAM_RANGE_DB))
        for track, picture in zip(excerpt.tracks, pictures, strict=True)
    ]


def _image(brightness: Floats) -> str:
    pixels = colormaps["magma"](np.clip(brightness.T[::-1], 0, 1), bytes=True)[..., :3]
    encoded = io.BytesIO()
    Image.fromarray(pixels).save(encoded, "JPEG", quality=80)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode("ascii")
