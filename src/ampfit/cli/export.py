"""`ampfit export`: write a stored model for players."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ampfit.audio.files import read_mono
from ampfit.audio.parts import joined_dry
from ampfit.audio.signal import Samples
from ampfit.cli.playing import TrustCode, finite, named_values, warn
from ampfit.config.base import parse
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.knobs import Knob
from ampfit.config.shell import matching
from ampfit.config.yaml_text import read_yaml
from ampfit.dsp.resampling import resample
from ampfit.errors import AmpfitError, AudioError, ConfigError
from ampfit.evaluation.evaluate import load_evaluation
from ampfit.exporting import SHARING, export_model, run_name
from ampfit.formats import listing
from ampfit.formats.base import ModelFile
from ampfit.formats.load import load_folder, open_model_file
from ampfit.formats.metadata import stated_esr, stated_gear
from ampfit.models.model import Model
from ampfit.overwriting import refuse_overwriting
from ampfit.terminal import Terminal
from ampfit.workspace.layout import Workspace, is_workspace
from ampfit.workspace.reading import load_parts

LARGEST_PACK = 1000
SHORTEST_DRY_SECONDS = 10  # on less, a baked network would learn the passage and not the sound


def command(
    models: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL...",
            help="A model folder or file. Several, such as a2 and a2_lite, are packed as one .nam container.",
        ),
    ],
    folder: Annotated[Path, typer.Argument(help="Where the files go.")],
    knobs: Annotated[
        list[str] | None,
        typer.Option(
            "--knob",
            metavar="NAME=VALUES",
            help="Fix a knob, as in bass=3. With all fixed, the setting is baked into a .nam file. "
            "A list, as in gain=2,5,8, makes a pack. An LSTM's other knobs stay live, for AIDA-X or Proteus.",
        ),
    ] = None,
    effort: Annotated[
        float,
        typer.Option(
            min=0.001, max=100, callback=finite, metavar="X", help="Bake for this many times as long."
        ),
    ] = 1.0,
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
    (title, gear, settings), *others = map(_described, models, files)
    is_one_gear = all(other == gear for _, other, _ in others)
    typed = {"ir_taps": ir_taps, "ir_sample_rate": ir_sample_rate}
    typed = {key: value for key, value in typed.items() if value is not None}
    place = _place(models[0])
    known_name = run_name(place[1], place[2] if len(models) == 1 else "container") if place else title
    esrs = [_validation_esr(path) or stated_esr(f.metadata) for path, f in zip(models, files, strict=True)]
    with Terminal() as on_progress:
        export = export_model(
            loaded if len(loaded) > 1 else loaded[0],
            folder,
            name=name or known_name,
            title=name or title,
            gear=gear if is_one_gear else GearSettings(),
            settings=parse(ExportSettings, settings.model_dump() | typed, "the command line"),
            validation_esr=esrs if len(loaded) > 1 else esrs[0],
            of_one_capture=all(place and (_place(path) or ())[:2] == place[:2] for path in models),
            dry=_dry(dry, models[0], loaded[0]),
            knob_settings=_combinations(loaded[0].knobs, named_values(knobs)),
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


def _combinations(knobs: Sequence[Knob], typed: Mapping[str, str]) -> list[dict[str, str]]:
    """Every setting that the listed values make."""
    positions = {position.casefold() for knob in knobs for position in knob.positions}
    lists = [[text] if text.casefold() in positions else text.split(",") for text in typed.values()]
    if (count := math.prod(map(len, lists))) > LARGEST_PACK:
        raise ConfigError(
            f"These values make {count:,} settings, and a pack has {LARGEST_PACK:,} at most. List fewer."
        )
    return [dict(zip(typed, values, strict=True)) for values in itertools.product(*lists)]


def _dry(file: Path | None, path: Path, model: Model) -> Samples | None:

    if not file:
        return _training_dry(path, model.sample_rate) if model.knobs else None
    dry = resample(*read_mono(file), model.sample_rate)
    if model.knobs and not (dry.any() and np.isfinite(dry).all()):
        raise AudioError(
            f"{file}: is silent or damaged, so nothing can be baked on it. Name a dry recording."
        )
    return dry


def _training_dry(model: Path, sample_rate: int) -> Samples | None:
    """Of the model's capture, if its workspace has enough. Takes that share dry audio count once."""

    if not (place := _place(model)):
        return None

    try:
        parts = load_parts(*place[:2])
    except AmpfitError:
        return None
    passages = {hash(segment.dry.tobytes()): segment for segment in parts.train}
    dry = resample(joined_dry(tuple(passages.values())), parts.sample_rate, sample_rate)
    return dry if len(dry) >= SHORTEST_DRY_SECONDS * sample_rate else None


def _whole(path: Path, file: ModelFile, trust_code: bool) -> Model:

    if file.sizes > 1 and path.is_dir():
        return load_folder(path, trust_code)
    if file.response_place:
        raise ConfigError(f"{path}: is only a part of a model. Export the model's own folder, under models/.")
    if file.sizes > 1:
        warn(f"{path} holds {file.sizes} sizes, and only the largest is exported.")
    return file.model


def _place(model: Path) -> tuple[Path, str, str] | None:
    """The workspace, capture and model name of a folder models/<capture>/<model>."""

    folder = model.resolve()
    if folder.is_dir() and folder.parent.parent.name == "models" and is_workspace(folder.parents[2]):
        return folder.parents[2], folder.parent.name, folder.name
    return None


def _described(model: Path, file: ModelFile) -> tuple[str, GearSettings, ExportSettings]:
    """By its workspace, or else by the file itself."""

    if place := _place(model):
        root, capture, name = place
        if (path := Workspace.at(root).plan("export", capture, name)).is_file():
            plan = read_yaml(path)
            return (
                capture,
                parse(GearSettings, plan["gear"], str(path)),
                parse(ExportSettings, plan["export"], str(path)),
            )
    stated = file.metadata.get("name")
    title = stated if stated and isinstance(stated, str) else model.resolve().stem
    return title, stated_gear(file.metadata), ExportSettings()


def _validation_esr(model: Path) -> float | None:

    if place := _place(model):
        root, capture, name = place
        if (results := Workspace.at(root).published(capture, name).results).is_dir():
            return load_evaluation(results).metrics.get("validation_esr")
    return None
