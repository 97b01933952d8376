"""`ampfit decompose`: a file's harmonic, transient and residual parts."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from ampfit.analysis.decomposition import Decomposition, EnvelopeRule, decompose
from ampfit.analysis.figure import draw_decomposition
from ampfit.analysis.harmonics import Envelope
from ampfit.audio.files import check_finite, read_audio, write_audio
from ampfit.cli.playing import warn
from ampfit.errors import ConfigError
from ampfit.overwriting import refuse_overwriting

_PARTS = ("harmonic", "transient", "residual")


class Detector(StrEnum):
    MOMENTS = "moments"
    SPARSITY = "sparsity"


def command(
    source: Annotated[Path, typer.Argument(metavar="IN", help="The audio, at best one note at a time.")],
    folder: Annotated[Path, typer.Argument(metavar="OUTDIR", help="Where the parts and the figure go.")],
    degree: Annotated[int | None, typer.Option(min=0, max=8, help="Fit this degree in every frame.")] = None,
    breaks: Annotated[int | None, typer.Option(min=1, max=8, help="Fit this many straight pieces.")] = None,
    table: Annotated[bool, typer.Option("--table", help="Follow the thesis's table, with no check.")] = False,
    harmonics: Annotated[int, typer.Option(min=1, max=200, help="The most harmonics to fit.")] = 40,
    detector: Annotated[
        Detector,
        typer.Option(help="Find transients by mean time and duration, or by wavelets against the MDCT."),
    ] = Detector.MOMENTS,
    figure: Annotated[bool, typer.Option(help="Draw decomposition.png.")] = True,
) -> None:
    """Split a file into harmonic.wav, transient.wav and residual.wav, which sum to it, with a figure."""
    if (degree is not None) + bool(breaks) + table > 1:
        raise ConfigError("--degree, --breaks and --table each choose the model. Give one, or none.")
    model: EnvelopeRule = "table" if table else "adaptive"
    if breaks:
        model = Envelope("breaks", breaks)
    elif degree is not None:
        model = Envelope("degree", degree)
    names = [f"{name}.wav" for name in _PARTS] + ["decomposition.png"] * figure
    refuse_overwriting([folder / name for name in names], [source])
    samples, sample_rate = read_audio(source, on_damage=warn)
    check_finite(source, samples)
    if folder.is_file():
        raise ConfigError(f"{folder}: is a file, and the parts need a folder. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)  # fails before the work, not after it
    results: list[Decomposition] = []
    with threadpool_limits(1):  # the matrices are too small to share out
        for channel in samples.T:
            if results and np.array_equal(channel, samples[:, 0]):
                results.append(results[0])
            else:
                results.append(decompose(channel, sample_rate, model, harmonics, detector.value))
    energies = np.square(samples, dtype=np.float64).sum(axis=0)
    for name in _PARTS:
        part = np.column_stack([getattr(result, name) for result in results])
        write_audio(folder / f"{name}.wav", part, sample_rate)
        share = np.square(part, dtype=np.float64).sum() / (energies.sum() or 1)
        print(f"Wrote {folder / name}.wav: {share:.2%} of the input's energy.")
    loudest = results[energies.argmax()]
    if figure:
        draw_decomposition(loudest, sample_rate, source.name, folder / "decomposition.png")
        print(f"Wrote {folder / 'decomposition.png'}.")
    if not energies.any():
        print(f"{source} is silent.")
    elif loudest.unpitched_share >= 0.1:
        print(
            f"{loudest.unpitched_share:.0%} of the time has no single pitch, and was split by median filters."
        )
