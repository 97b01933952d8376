"""`ampfit fit`: add a capture and its models to params.yaml, and run their part of the graph."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ampfit.audio.files import read_info
from ampfit.capture.knobs.takes import find_pairing, understood
from ampfit.capture.pairing import Pair, find_reamps, skipped_findings
from ampfit.config.names import check_name, make_name
from ampfit.config.overrides import key_of
from ampfit.config.project import Signals
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import written_aside
from ampfit.tasks.task import DEVICE
from ampfit.workspace.composition import Composer, model_overrides
from ampfit.workspace.creation import EMPTY_PARAMS, RECOMMENDED_MODEL, check_room, open_or_create
from ampfit.workspace.editing import (
    capture_name,
    change_sections,
    edited,
    quote_names,
    set_capture,
    set_model,
    stored_signals,
)
from ampfit.workspace.fingerprints import KnownFiles
from ampfit.workspace.following import Recordings
from ampfit.workspace.graph import data_addresses, reproduce
from ampfit.workspace.imports import copy_in, with_imported_paths
from ampfit.workspace.layout import DEFAULT_FOLDER, TEMPLATE, Workspace, is_workspace, shown
from ampfit.workspace.lock import exclusive
from ampfit.workspace.pack import Member, check_all_done, pack_text
from ampfit.workspace.params import CaptureEntry, Params, read_params
from ampfit.workspace.stages import STAGES, model_stages, output_folders, settle
from ampfit.workspace.summary import summarise

KNOB_MODEL = "hybrid"
_FIRST_EXAMPLE_STEPS = 1500  # the first release's example set this short budget for every model


@dataclass(frozen=True)
class _Request:
    """What the overrides ask of the capture, of the survey and of each model."""

    capture: dict[str, Any]
    survey: dict[str, Any]
    models: dict[str, list[str]]
    copies: dict[str, Path]
    afresh: bool
    remark: str


def fit(signals: Signals, folder: Path | None, name: str | None, typed: Sequence[str]) -> None:
    folder = folder or (Path() if is_workspace(Path()) else DEFAULT_FOLDER)
    # What can be refused at once is refused before anything is written, or waited for.
    request = _request(folder, typed, signals.has_knobs)
    if name is not None:
        check_name(name, "capture")
    if reamps := [] if signals.has_knobs else find_reamps(str(signals.dry), str(signals.wet), Path.cwd()):
        read_info(reamps[0].dry)  # if it is at fault, once is enough to say so
        for item in skipped_findings([str(signals.dry), str(signals.wet)], Path()):
            print(item.message)
    pairs = reamps or find_pairing(signals, Path() if signals.has_knobs else Path.cwd()).pairs
    _check_recordings(pairs, signals.settings, folder)
    if signals.knobs:
        print(understood(find_pairing(signals, Path())), end="\n\n")
    if not is_workspace(folder):
        check_room(folder.resolve(), with_examples=False)

    with exclusive(folder) as has_waited:
        workspace = open_or_create(folder)
        request = _request(folder, typed, signals.has_knobs) if has_waited else request
        quote_names(workspace.params)
        copy_in(request.copies, workspace.root)
        if reamps:
            return _fit_each(workspace, reamps, name, request)
        capture = name or capture_name(workspace, signals)
        models = _prepare(workspace, capture, signals, request)
        reproduce(
            workspace, [*_training(capture, models), STAGES["survey"].address(capture)], configure=False
        )
        summarise(workspace, capture)


def _fit_each(workspace: Workspace, reamps: Sequence[Pair], prefix: str | None, request: _Request) -> None:
    """Every file is checked before any is trained, so that a bad one is known while the gear is set up."""
    members = [Member(pair) for pair in reamps]
    for number, member in enumerate(members, 1):
        signals = Signals(dry=str(member.pair.dry), wet=str(member.pair.wet))
        with member.attempt(f"Checking {number} of {len(members)}"):
            member.capture = capture_name(workspace, signals, prefix)
            member.models = _prepare(workspace, member.capture, signals, request)
    usable = [member for member in members if not member.fault]
    for number, member in enumerate(usable, 1):
        with member.attempt(f"Training {number} of {len(usable)}"):
            reproduce(workspace, _training(member.capture, member.models))
    if any(not member.fault for member in members):
        reproduce(workspace, [STAGES["survey"].address("")], configure=False)
        summarise(workspace, text=pack_text(workspace, members))
    check_all_done(members)


def _prepare(workspace: Workspace, capture: str, typed: Signals, request: _Request) -> list[str]:
    """Enter the capture and take it as far as its split. Returns the models' names."""
    with _undone_if_refused(workspace, capture) as params_before:
        models = _enter(workspace, capture, typed, request, params_before)
        reproduce(workspace, data_addresses(capture))
    return models


def _training(capture: str, models: Sequence[str]) -> list[str]:
    cells = [stage.address(capture, model) for model in models for stage in model_stages()]
    return [*cells, STAGES["report"].address(capture)]


def _request(folder: Path, typed: Sequence[str], has_knobs: bool) -> _Request:
    exists = is_workspace(folder)
    params = read_params(folder / "params.yaml" if exists else EMPTY_PARAMS)
    composer = Composer((folder.resolve() if exists else TEMPLATE) / "conf", params)
    overrides, copies = with_imported_paths(typed, Path())
    if has_knobs and not _chooses_a_model(composer, overrides):
        overrides = [f"model={KNOB_MODEL}", *overrides]
    config = composer.compose(overrides, "overrides")
    if config.task.source != DEVICE:
        raise ConfigError(
            f"That model is for {config.task.name}, and `ampfit fit` models a device. "
            "List it under `song_models` in params.yaml, or train it with `ampfit sweep`."
        )
    own = [*_standard_budget(params, overrides), *model_overrides(overrides)]
    preset = composer.model_preset(own, "overrides")
    if any(key_of(override) == "model" for override in own):
        models = {make_name(preset, "model"): own}
    else:
        models = {make_name(each, "model"): [f"model={each}", *own] for each in config.fit_models or [preset]}
    chosen: list[Any] = [composer.compose(entry, "overrides").model for entry in models.values()]
    for model in chosen:
        config.task.model_files(model, None, folder.resolve())
    if has_knobs:
        from ampfit.training.fit import knob_misfit

        if all(reasons := [knob_misfit(model, folder.resolve()) for model in chosen]):
            raise ConfigError(reasons[0])
    theirs = composer.spelt_out(own)
    is_plain = params.default_experiment and theirs and "experiment" not in theirs
    return _Request(
        remark=f"With {theirs[0]} set, the default recipe is off. To change only that, add "
        f"experiment={params.default_experiment}."
        if is_plain
        else "",
        capture=composer.capture_changes(config, overrides),
        survey=composer.changes(config, overrides, ["survey"]),
        models=models,
        copies=copies,
        afresh=any(key_of(override) == "experiment" for override in overrides),
    )


def _chooses_a_model(composer: Composer, overrides: Sequence[str]) -> bool:
    """By name, or through an experiment."""
    if "model" in map(key_of, overrides):
        return True
    experiment = [override for override in overrides if key_of(override) == "experiment"]
    is_usual = composer.model_preset(experiment, "overrides") == RECOMMENDED_MODEL
    return not is_usual or bool(composer.compose(experiment, "overrides").fit_models)


def _standard_budget(params: Params, overrides: Sequence[str]) -> list[str]:
    """Real recordings deserve more than the example's budget, unless the user has chosen one."""
    keys = {key_of(override) for override in overrides}
    has_own_budgets = any("training.effort" in map(key_of, entry) for entry in params.models.values())
    is_example = (
        not has_own_budgets and params.sections.get("training", {}).get("steps") == _FIRST_EXAMPLE_STEPS
    )
    return (
        ["training.steps=null"]
        if is_example and not keys & {"training", "training.steps", "experiment"}
        else []
    )


def _check_recordings(pairs: Sequence[Pair], table: str | None, folder: Path) -> None:
    emptied = output_folders(Workspace.at(folder)) if is_workspace(folder) else []
    files = [path for pair in pairs for path in (pair.dry, pair.wet)]
    for path in [*files, Path(table)] if table else files:
        is_a_result = (
            path.name in ("dry.wav", "wet.wav", "predicted.wav") and "results" in path.resolve().parts
        )
        if not is_a_result and any(path.resolve().is_relative_to(output) for output in emptied):
            raise ConfigError(f"{path}: is in a folder that DVC empties. Move it to recordings/.")


def _enter(
    workspace: Workspace, capture: str, typed: Signals, request: _Request, params_before: bytes
) -> list[str]:
    """Edit params.yaml, and return the models' names there."""
    before, known = read_params(workspace.params), KnownFiles(workspace.private("recordings.json"))
    recordings = Recordings(workspace, capture, known)
    signals = stored_signals(typed, workspace)
    is_other = recordings.is_other_source(CaptureEntry(signals, {}))
    set_capture(workspace, capture, typed, request.capture, request.afresh, is_other)
    with edited(workspace.params) as document:
        change_sections(document, request.survey)
    models = [set_model(workspace, model, entry, capture) for model, entry in request.models.items()]
    now = read_params(workspace.params)
    if recordings.is_established:
        entry = now.captures[capture]
        settle(workspace)
        settings = entry.settings(Composer(workspace.conf, now).shared, f"params.yaml, capture '{capture}'")
        if entry != before.captures.get(capture) or not recordings.is_as_ingested(entry):
            recordings.accept(entry, settings, params_before)
    known.save()
    _announce(workspace, before, now, capture, models)
    if request.remark:
        print(request.remark)
    return models


def _announce(workspace: Workspace, before: Params, now: Params, capture: str, models: Sequence[str]) -> None:
    place = "this workspace" if workspace.root == Path.cwd() else shown(workspace.root)
    print(f"Fitting {' and '.join(models)} to '{capture}' in {place}")
    for model in models:
        if before.models.get(model, now.models[model]) != now.models[model]:
            print(f"This replaces {model}: [{', '.join(before.models[model])}] in params.yaml.")
    sections = now.captures[capture].sections
    own = [
        f"{name}.{key}={value}"
        for name in ("ingest", "align", "split")
        for key, value in sections.get(name, {}).items()
    ]
    if own:
        print(f"{capture}: params.yaml gives it {', '.join(own)}")
    gear = before.captures[capture].sections.get("gear", {}) if capture in before.captures else {}
    if dropped := [f"gear.{key}" for key in gear if key not in sections.get("gear", {})]:
        print(f"{capture}: the notes on the device before do not carry over: {', '.join(dropped)}")


@contextmanager
def _undone_if_refused(workspace: Workspace, capture: str) -> Iterator[bytes]:
    """A capture that cannot be used would make every later `dvc repro` fail, so it is taken out again."""
    before, folders = workspace.params.read_bytes(), workspace.data_folders(capture)
    is_new = not folders.ingest.exists()
    try:
        yield before
    except (SystemExit, AmpfitError) as stop:
        if isinstance(stop, AmpfitError) or stop.code == 2:
            with written_aside(workspace.params) as aside:
                aside.write_bytes(before)
            if is_new:
                shutil.rmtree(folders.ingest, ignore_errors=True)
        raise
