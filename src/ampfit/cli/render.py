"""`ampfit render`: play a file through a model."""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.playing import (
    MODEL_HELP,
    AsPlayed,
    Cabinet,
    InputGain,
    InputLevel,
    Knobs,
    OutputGain,
    OutputLevel,
    Size,
    TrustCode,
    load_patch,
    warn,
)
from ampfit.errors import AudioError
from ampfit.overwriting import refuse_overwriting
from ampfit.playback.render import render_file
from ampfit.terminal import Terminal


def command(
    model: Annotated[Path, typer.Argument(help=MODEL_HELP)],
    source: Annotated[Path, typer.Argument(metavar="IN", help="The audio to play.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write. A .wav is 32-bit float.")],
    knobs: Knobs = None,
    cabinet: Cabinet = None,
    input_gain: InputGain = 0.0,
    output_gain: OutputGain = 0.0,
    input_level: InputLevel = None,
    output_level: OutputLevel = None,
    size: Size = 1.0,
    as_played: AsPlayed = None,
    trust_code: TrustCode = False,
) -> None:
    """Play a file through a model. The output keeps the input's rate, channels, length and timing."""
    if source.is_dir() or source.suffix.lower() in (".nam", ".aidax", ".json"):
        raise AudioError(f"{source}: is not an audio file. The order is: ampfit render MODEL IN OUT.")
    refuse_overwriting([target], [source, model, cabinet])
    patch = load_patch(
        model, cabinet, size, as_played, input_gain, output_gain, trust_code, knobs, input_level, output_level
    )
    with Terminal() as on_progress:
        rendered = render_file(patch, source, target, on_progress)
    print(f"Wrote {target}: {rendered.seconds:.1f} s, peak {rendered.peak_dbfs:+.1f} dBFS.")
    for warning in rendered.warnings:
        warn(warning)
