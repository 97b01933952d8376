"""`ampfit export`: write a stored model for players."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ampfit.cli.playing import TrustCode, finite, named_values, warn
from ampfit.config.shell import matching
from ampfit.errors import AmpfitError, AudioError, ConfigError

if TYPE_CHECKING:
    from ampfit.audio.signal import Samples
    from ampfit.config.export import ExportSettings, GearSettings
    from ampfit.config.knobs import Setting
    from ampfit.formats.base import ExportJob, ModelFile
    from ampfit.models.model import Model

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
    name: Annotated[str | None, typer.Option(help="The name that players show.")] = None,
    ir_taps: Annotated[
        int | None,
        typer.Option(metavar="N", help="The length of ir.wav, such as 1024 or 2048. By default all."),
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
    from ampfit.cli.pack import typed_settings
    from ampfit.config.base import parse
    from ampfit.config.export import ExportSettings, GearSettings
    from ampfit.files import kept_if_replaced
    from ampfit.formats.base import ExportJob
    from ampfit.formats.load import load_any, open_model_file
    from ampfit.formats.metadata import stated_esr
    from ampfit.formats.write import FILE_NAMES, IR, SHARING, export_container, export_model, trial_audio

    models = matching(models)
    files = [open_model_file(path, trust_code=trust_code) for path in models]
    loaded = [_whole(path, file, trust_code) for path, file in zip(models, files, strict=True)]
    if len(loaded) > 1 and (knobs or any(model.knobs for model in loaded)):
        raise ConfigError("A container has no knobs. Export each model with --knob, and then pack the files.")
    fixed = typed_settings(loaded[0].knobs, named_values(knobs))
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
    if loaded[0].knobs:
        if typed:
            warn(f"--ir-taps and --ir-sample-rate change nothing, because a model with knobs has no {IR}.")
        job = ExportJob(
            folder, name, trial_audio(audio, loaded[0].sample_rate), load_any, gear, settings, esrs[0]
        )
        _export_knobs(models[0], loaded[0], fixed, job, stem, dry, effort)
        return
    earlier = _earlier_export(folder, [*models, dry], FILE_NAMES)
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
    _say_how_to_train(models)
    if not result.files:
        raise ConfigError(
            f"{models[0]}: no player's format holds this model. The lines above say what would fit."
        )
    print(SHARING)
    if typed and all(written.file != IR for written in result.files):
        warn(f"--ir-taps and --ir-sample-rate changed nothing, because no {IR} was written.")


def _export_knobs(
    path: Path, model: "Model", settings: "list[Setting]", job: "ExportJob", stem: str, dry: Path | None,
    effort: float,
) -> None:  # fmt: skip
    import numpy as np

    from ampfit.cli.pack import baker, baking_digest, check_live, write_pack
    from ampfit.formats.knob_export import PLAIN_NAMES, KnobExport
    from ampfit.formats.write import SHARING

    audio = _test_audio(dry, model.sample_rate) if dry else _training_dry(path, model.sample_rate)
    if dry and audio is not None and not (audio.any() and np.isfinite(audio).all()):
        raise AudioError(f"{dry}: is silent or damaged, so nothing can be baked on it. Name a dry recording.")
    export = KnobExport(model, job, stem, baking_digest(audio, effort), _say_where_kept)
    check_live(export, model, settings[0])
    names = [name for setting in settings for name in export.names(setting)]
    _earlier_export(job.folder, [path, dry], [*names, *PLAIN_NAMES.values()])
    job.folder.mkdir(parents=True, exist_ok=True)  # to fail before baking, if it must
    write_pack(export, settings, job.folder, baker(model, audio, effort), effort)
    _say_how_to_train([path])
    print(SHARING)


def _say_how_to_train(models: list[Path]) -> None:
    """What to train with is no help to someone who has a player's file and no recordings."""
    if all(path.is_file() for path in models):
        print("To train from this file, `ampfit render` some dry playing with it, and `ampfit fit` the pair.")


def _training_dry(model: Path, sample_rate: int) -> "Samples | None":
    """Of the model's capture, if its workspace has enough. Takes that share dry audio count once."""
    from ampfit.audio.parts import joined_dry
    from ampfit.dsp.resampling import resample

    if not (place := _place(model)):
        return None
    from ampfit.workspace.reading import load_parts

    try:
        parts = load_parts(*place[:2])
    except AmpfitError:
        return None
    passages = {hash(segment.dry.tobytes()): segment for segment in parts.train}
    dry = resample(joined_dry(tuple(passages.values())), parts.sample_rate, sample_rate)
    return dry if len(dry) >= SHORTEST_DRY_SECONDS * sample_rate else None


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


def _earlier_export(folder: Path, inputs: list[Path | None], names: Iterable[str]) -> list[Path]:
    """Its files. Any other file under one of `names` is refused."""
    from ampfit.formats.write import SUFFIXES, exported_names
    from ampfit.workspace.overwriting import refuse_overwriting

    if folder.is_file() or (folder / "model.json").exists() or folder.suffix in SUFFIXES:
        raise ConfigError(f"{folder}: the last argument must be a folder for the files. Add one.")
    refuse_overwriting([folder / "export.json"], inputs)
    ours = exported_names(folder)
    refuse_overwriting(paths := [folder / name for name in sorted({*names, *ours})], inputs)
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
