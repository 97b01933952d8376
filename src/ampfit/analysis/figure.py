"""The picture of a decomposition."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ampfit.analysis.decomposition import Decomposition, FrameChoice
from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, stft
from ampfit.errors import AudioError
from ampfit.files import written_aside

_COLUMNS = 490  # a panel's width in pixels
_TOP_HZ = 12_000
_RANGE_DB = 90
_MARGINS = {"left": 0.08, "right": 0.9, "top": 0.95, "bottom": 0.06, "wspace": 0.18, "hspace": 0.12}


def draw_decomposition(result: Decomposition, sample_rate: int, title: str, path: Path) -> None:
    """Each part's waveform and spectrogram on shared scales, above what each frame chose."""
    parts = {
        "Input": result.harmonic + result.transient + result.residual,
        "Harmonic": result.harmonic,
        "Transient": result.transient,
        "Residual": result.residual,
    }
    figure = Figure(figsize=(13, 10))
    seconds = len(result.residual) / sample_rate
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(len(parts) + 1, 2, gridspec_kw=_MARGINS)
    peak = float(np.abs(parts["Input"]).max()) or 1.0
    for (name, samples), (left, right) in zip(parts.items(), grid, strict=False):
        _waveform(left, samples, sample_rate)
        left.set(ylim=(-1.1 * peak, 1.1 * peak), ylabel=name)
        image = _spectrogram(right, samples / peak, sample_rate)
    figure.colorbar(image, figure.add_axes((0.92, 0.24, 0.012, 0.71)), label="dB from the input's peak")
    _choices(grid[-1, 0], result.frames)
    _pitch_and_transientness(grid[-1, 1], result.frames)
    for axes in grid[-1]:
        axes.set(xlabel="Seconds", xlim=(0, seconds))
    for axes in grid[:-1].flat:  # ticks are most of the drawing time, so these panels have few
        axes.set_xlim(0, seconds)
        axes.xaxis.set_visible(False)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_label_coords(-0.11, 0.5)
    try:
        with written_aside(path) as aside:
            figure.savefig(aside, dpi=100, pil_kwargs={"compress_level": 1})
    except OSError as error:
        raise AudioError(f"{path}: cannot be written ({error.strerror}). Check the folder.") from error


def _waveform(axes: Axes, samples: Samples, sample_rate: int) -> None:
    starts = np.arange(0, len(samples), max(1, len(samples) // _COLUMNS))
    low, high = np.minimum.reduceat(samples, starts), np.maximum.reduceat(samples, starts)
    axes.fill_between(starts / sample_rate, low, high, color="C0", linewidth=0.5)


def _spectrogram(axes: Axes, samples: Samples, sample_rate: int) -> AxesImage:
    window = hann(round(0.025 * sample_rate))
    spectra = stft(np.pad(samples, (len(window) + 1) // 2), window, len(samples) // _COLUMNS + 1)
    level_db = 20 * np.log10(np.abs(spectra) * 2 / window.sum() + 1e-12)
    extent = (0, len(samples) / sample_rate, 0, sample_rate / 2000)
    image = axes.imshow(
        level_db.T, "magma", aspect="auto", origin="lower", extent=extent, vmin=-_RANGE_DB, vmax=0,
        interpolation="hanning", interpolation_stage="data",
    )  # fmt: skip
    axes.set(ylim=(0, min(_TOP_HZ, sample_rate / 2) / 1000), ylabel="kHz")
    return image


def _choices(axes: Axes, frames: tuple[FrameChoice, ...]) -> None:
    names = [str(frame.envelope or "no pitch") for frame in frames]
    rows = sorted(set(names))
    axes.plot([frame.seconds for frame in frames], [rows.index(name) for name in names], "|")
    axes.set_yticks(range(len(rows)), rows)
    axes.set(ylim=(-0.6, len(rows) - 0.4), ylabel="Model")


def _pitch_and_transientness(axes: Axes, frames: tuple[FrameChoice, ...]) -> None:
    seconds = [frame.seconds for frame in frames]
    axes.set(yscale="log", ylim=(35, 2400))
    axes.plot(seconds, [frame.hz for frame in frames], ".", markersize=3)
    axes.set_ylabel("Pitch (Hz)", color="C0")
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_locator=NullLocator(),
    )
    index = axes.twinx()
    index.plot(seconds, [frame.transientness for frame in frames], color="C1", linewidth=0.7)
    index.set_ylim(0, 1)
    index.set_ylabel("Transientness", color="C1")
