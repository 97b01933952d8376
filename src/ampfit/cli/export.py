"""`ampfit export`: write a stored model for players."""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.playing import Effort, TrustCode, named_values, warn
from ampfit.config.base import parse
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.knobs.lists import combinations
from ampfit.config.shell import matching
from ampfit.errors import ConfigError
from ampfit.exporting import SHARING, export_model, run_name
from ampfit.formats import listing
from ampfit.formats.base import ModelFile
from ampfit.formats.load import load_folder, open_model_file
from ampfit.models.model import Model
from ampfit.overwriting import refuse_overwriting
from ampfit.terminal import Terminal
from ampfit.workspace.origins import origin_of, read_dry, refuse_a_part


def command(
    models: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL...",
            help="A model folder or file. Several, such as a2 and a2_lite, become one .nam container.",
        ),
    ],
    folder: Annotated[Path, typer.Argument(help="Where the files go.")],
    knobs: Annotated[
        list[str] | None,
        typer.Option(
            "--knob",
            metavar="NAME=VALUES",
            help="Fix a knob, as in bass=3. With all fixed, the setting is baked into a .nam file. "
            "A list, as in gain=2,5,8, gives each. An LSTM's other knobs stay live, for AIDA-X or Proteus.",
        ),
    ] = None,
    effort: Effort = 1.0,
    name: Annotated[str | None, typer.Option(help="The name of the files, which players also show.")] = None,
    ir_taps: Annotated[
        int | None,
        typer.Option(metavar="N", help="An impulse response's length, such as 1024. By default all."),
    ] = None,
    ir_sample_rate: Annotated[
        int | None, typer.Option(metavar="HZ", help="44100, 48000 or 96000. By default the model's rate.")
    ] = None,
    dry: Annotated[
        Path | None,
        typer.Option(
            help="Audio to test the files with, and to bake on. By default a synthesised guitar; "
            "a model in a workspace is baked on its capture's dry audio."
        ),
    ] = None,
    trust_code: TrustCode = False,
) -> None:
    """Write a model in every format that holds it exactly. Each file is read back and tested."""
    models = matching(models)
    files = [open_model_file(path, trust_code=trust_code) for path in models]
    loaded = [_whole(path, file, trust_code) for path, file in zip(models, files, strict=True)]
    if folder.is_file() or (folder / "model.json").exists() or folder.suffix in listing.SUFFIXES:
        raise ConfigError(f"{folder}: the last argument must be a folder for the files. Add one.")
    refuse_overwriting([folder / listing.FILE], [*models, dry])
    refuse_overwriting([folder / file for file in listing.listed_names(folder)], [*models, dry])
    origins = [origin_of(path, file.metadata) for path, file in zip(models, files, strict=True)]
    first, model = origins[0], loaded[0]
    is_one_gear = all(origin.gear == first.gear for origin in origins)
    typed = {"ir_taps": ir_taps, "ir_sample_rate": ir_sample_rate}
    typed = {key: value for key, value in typed.items() if value is not None}
    stem = first.stem if len(models) == 1 or not first.capture else run_name(first.title, "container")
    esrs = [origin.validation_esr for origin in origins]
    playing = read_dry(dry, model.sample_rate) if dry else None
    with Terminal() as on_progress:
        export = export_model(
            loaded if len(loaded) > 1 else loaded[0],
            folder,
            name=name or stem,
            title=name or first.title,
            gear=first.gear if is_one_gear else GearSettings(),
            settings=parse(ExportSettings, first.settings.model_dump() | typed, "the command line"),
            validation_esr=esrs if len(loaded) > 1 else esrs[0],
            of_one_capture=all(origin.capture and origin.capture == first.capture for origin in origins),
            dry=first.training_dry(model.sample_rate) if model.knobs and not dry else playing,
            knob_settings=combinations(model.knobs, named_values(knobs)),
            effort=effort,
            on_progress=on_progress,
        )
    print("\n".join(export.lines()))
    if all(path.is_file() for path in models):  # what to train with is no help without recordings
        print("To train from this file, `ampfit render` some dry playing with it, and `ampfit fit` the pair.")
    if not export.files:
        raise ConfigError(
            f"{models[0]}: no player's format holds this model. The lines above say what would fit."
        )
    print(SHARING)
    if not is_one_gear:
        warn("the models describe different gear, so the container names none, and has no calibration.")
    if typed and all(path.suffix != ".wav" for path in export.paths):
        warn("--ir-taps and --ir-sample-rate changed nothing, because no impulse response was written.")


def _whole(path: Path, file: ModelFile, trust_code: bool) -> Model:
    refuse_a_part(path, file.metadata)
    if file.sizes > 1 and path.is_dir():
        return load_folder(path, trust_code)
    if file.sizes > 1:
        warn(f"{path} holds {file.sizes} sizes, and only the largest is exported. `ampfit pack` keeps all.")
    return file.model
