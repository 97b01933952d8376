"""`ampfit export`: write a stored model for players."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ampfit.cli.playing import TrustCode, warn
from ampfit.config.shell import matching
from ampfit.errors import ConfigError

if TYPE_CHECKING:
    from ampfit.audio.signal import Samples
    from ampfit.config.export import ExportSettings, GearSettings
    from ampfit.formats.base import ModelFile
    from ampfit.models.model import Model


def command(
    models: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL...",
            help="A model folder or file. Several, such as a2 and a2_lite, are packed as one .nam container.",
        ),
    ],
    folder: Annotated[Path, typer.Argument(help="Where the files go.")],
    name: Annotated[str | None, typer.Option(help="The name that players show.")] = None,
    ir_taps: Annotated[
        int | None,
        typer.Option(metavar="N", help="The length of ir.wav, such as 1024 or 2048. By default all."),
    ] = None,
    ir_sample_rate: Annotated[
        int | None, typer.Option(metavar="HZ", help="44100, 48000 or 96000. By default the model's rate.")
    ] = None,
    dry: Annotated[
        Path | None, typer.Option(help="Audio to test the files with. By default a synthesised guitar.")
    ] = None,
    trust_code: TrustCode = False,
) -> None:
    """Write a model in every format that holds it exactly. Each file is read back and tested."""
    from ampfit.config.base import parse
    from ampfit.config.export import ExportSettings, GearSettings
    from ampfit.files import kept_if_replaced
    from ampfit.formats.load import open_model_file
    from ampfit.formats.metadata import stated_esr
    from ampfit.formats.write import IR, SHARING, export_container, export_model

    models = matching(models)
    files = [open_model_file(path, trust_code=trust_code) for path in models]
    loaded = [_whole(path, file, trust_code) for path, file in zip(models, files, strict=True)]
    earlier = _earlier_export(folder, [*models, dry])
    (known_name, gear, settings), *others = map(_described, models, files)
    if any(other != gear for _, other, _ in others):
        warn("the models describe different gear, so the container names none, and has no calibration.")
        gear = GearSettings()
    typed = {
        key: value
        for key, value in (("ir_taps", ir_taps), ("ir_sample_rate", ir_sample_rate))
        if value is not None
    }
    settings = parse(ExportSettings, settings.model_dump() | typed, "the command line")
    stem = _stem(models, name, known_name)
    audio, name = _test_audio(dry, loaded[0].sample_rate), name or known_name
    esrs = [_validation_esr(path) or stated_esr(f.metadata) for path, f in zip(models, files, strict=True)]
    # An earlier export may have been edited, or be all that is left of another model.
    with kept_if_replaced(earlier, folder / "earlier", _say_where_kept):
        if len(loaded) > 1:
            result = export_container(
                loaded, folder, name=name, dry=audio, gear=gear, validation_esrs=esrs, stem=stem
            )
        else:
            result = export_model(
                loaded[0], folder, name=name, dry=audio, gear=gear, settings=settings,
                validation_esr=esrs[0], record_misfit=False, stem=stem,
            )  # fmt: skip
    print("\n".join(result.lines(folder)))
    if not result.files:
        raise ConfigError(
            f"{models[0]}: no player's format holds this model. The lines above say what would fit."
        )
    print(SHARING)
    if typed and all(written.file != IR for written in result.files):
        warn(f"--ir-taps and --ir-sample-rate changed nothing, because no {IR} was written.")


def _say_where_kept(copies: Path) -> None:
    print(f"The export that was there before is kept in {copies}.")


def _whole(path: Path, file: "ModelFile", trust_code: bool) -> "Model":
    from ampfit.formats.load import load_folder

    if file.sizes > 1 and path.is_dir():
        return load_folder(path, trust_code)
    if file.response_place:
        raise ConfigError(f"{path}: is only a part of a model. Export the model's own folder, under models/.")
    if file.sizes > 1:
        warn(f"{path} holds {file.sizes} sizes, and only the largest is exported.")
    return file.model


def _stem(models: list[Path], typed: str | None, known: str) -> str:
    from ampfit.config.names import make_name
    from ampfit.formats.write import own_stem

    place = _place(models[0])
    if place and not typed:
        return own_stem(place[1], place[2] if len(models) == 1 else "container")
    return make_name(typed or known, "capture")


def _earlier_export(folder: Path, inputs: list[Path | None]) -> list[Path]:
    """Its files. Any other file that is in the way is refused."""
    from ampfit.formats.write import FILE_NAMES, SUFFIXES, exported_names
    from ampfit.workspace.overwriting import refuse_overwriting

    if folder.is_file() or (folder / "model.json").exists() or folder.suffix in SUFFIXES:
        raise ConfigError(f"{folder}: the last argument must be a folder for the files. Add one.")
    refuse_overwriting([folder / "export.json"], inputs)
    ours = exported_names(folder)
    refuse_overwriting(paths := [folder / name for name in sorted({*FILE_NAMES, *ours})], inputs)
    present = [path for path in paths if path.exists()]
    for path in present:
        if path.name not in ours:
            raise ConfigError(f"{path}: would be lost. Choose another folder, or move it away.")
    return present


def _place(model: Path) -> tuple[Path, str, str] | None:
    """The workspace, capture and model name of a folder models/<capture>/<model>."""
    from ampfit.workspace.layout import is_workspace

    folder = model.resolve()
    if folder.is_dir() and folder.parent.parent.name == "models" and is_workspace(folder.parents[2]):
        return folder.parents[2], folder.parent.name, folder.name
    return None


def _described(model: Path, file: "ModelFile") -> "tuple[str, GearSettings, ExportSettings]":
    """By its workspace, or else by the file itself."""
    from ampfit.config.export import ExportSettings
    from ampfit.formats.metadata import stated_gear
    from ampfit.workspace.layout import Workspace
    from ampfit.workspace.plans import ExportPlan, read_plan

    if place := _place(model):
        root, capture, name = place
        if (path := Workspace.at(root).resolved("export", capture, name)).is_file():
            plan = read_plan(path, ExportPlan)
            return capture, plan.gear, plan.export
    stated = file.metadata.get("name")
    title = stated if stated and isinstance(stated, str) else model.resolve().stem
    return title, stated_gear(file.metadata), ExportSettings()


def _validation_esr(model: Path) -> float | None:
    from ampfit.evaluation.evaluate import load_evaluation
    from ampfit.workspace.layout import Workspace

    if place := _place(model):
        root, capture, name = place
        if (results := Workspace.at(root).run_folders(capture, name).results).is_dir():
            return load_evaluation(results).metrics.get("validation_esr")
    return None


def _test_audio(dry: Path | None, sample_rate: int) -> "Samples":
    from ampfit.audio.files import read_mono
    from ampfit.config.synth import SourceSettings
    from ampfit.dsp.resampling import resample
    from ampfit.synth.source import render_source

    source = SourceSettings(seconds=4)
    return resample(*(read_mono(dry) if dry else (render_source(source), source.sample_rate)), sample_rate)
