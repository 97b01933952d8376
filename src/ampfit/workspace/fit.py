"""`ampfit fit`: add a capture and its models to params.yaml, and run their part of the graph."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ampfit.api.fitting import DEFAULT_MODEL, choose_models
from ampfit.audio.files import read_info
from ampfit.capture.knobs.takes import find_pairing, settings_text
from ampfit.capture.pairing import Pair, find_reamps, skipped_findings
from ampfit.config.names import check_name
from ampfit.config.overrides import as_value, key_of
from ampfit.config.project import Signals
from ampfit.errors import AmpfitError, ConfigError, explained
from ampfit.files import remove, written_aside
from ampfit.folders import DEFAULT_WORKSPACE, TEMPLATE, shown
from ampfit.progress import OnProgress, Progress
from ampfit.tables import one_line
from ampfit.workspace import plans, recordings
from ampfit.workspace.configure import composer_for
from ampfit.workspace.creation import EMPTY_PARAMS, check_room, open_or_create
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
from ampfit.workspace.graph import Graph, Node, model_nodes, open_graph
from ampfit.workspace.imports import copy_in, with_imported_paths
from ampfit.workspace.layout import Workspace, is_workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.params import CaptureEntry, Params, check_known, read_params
from ampfit.workspace.records import load_data


@dataclass
class Outcome:
    """One capture's result. `name` is its wet file's name if the fit made several captures, else empty."""

    signals: Signals
    name: str = ""
    capture: str = ""
    models: list[str] = field(default_factory=list)
    fault: str = ""


@dataclass(frozen=True)
class _Request:
    """What the overrides ask of the capture, of the survey and of each model."""

    capture: dict[str, Any]
    survey: dict[str, Any]
    models: dict[str, list[str]]
    copies: dict[str, Path]
    has_experiment: bool


def fit(
    signals: Signals, folder: Path | None, name: str | None, overrides: Sequence[str], on_progress: OnProgress
) -> tuple[Workspace, list[Outcome]]:
    """One dry file and several wet ones make a capture each. Then one that fails does not stop the rest."""
    folder = folder or (Path() if is_workspace(Path()) else DEFAULT_WORKSPACE)
    if is_workspace(folder):
        open_workspace(folder, on_progress)
    # What can be refused at once is refused before anything is written.
    request = _request(folder, overrides, signals.has_knobs)
    if name is not None:
        check_name(name, "capture")
    outcomes = _find_captures(signals, folder, on_progress)
    if not is_workspace(folder):
        check_room(folder.resolve(), with_examples=False)

    with exclusive(folder, on_progress) as has_waited:
        workspace = open_or_create(folder, on_progress)
        request = _request(folder, overrides, signals.has_knobs) if has_waited else request
        quote_names(workspace.params)
        copy_in(request.copies, workspace.root)
        with open_graph(workspace, on_progress) as graph:
            # Every file is checked before any is trained, so a bad one is known while the gear is set up.
            for number, one in enumerate(outcomes, 1):
                with _attempt(one, f"Checking {number} of {len(outcomes)}", on_progress):
                    is_named = name and not one.name
                    one.capture = str(name) if is_named else capture_name(workspace, one.signals, name)
                    one.models = _prepare(graph, one.capture, one.signals, request)
            usable = [one for one in outcomes if not one.fault]
            for number, one in enumerate(usable, 1):
                with _attempt(one, f"Training {number} of {len(usable)}", on_progress):
                    graph.run(model_nodes(workspace, one.capture, one.models))
            if any(not one.fault for one in outcomes):
                graph.run([Node("survey"), Node("archive")])
                graph.finish()
    return workspace, outcomes


def fit_again(
    capture: str, folder: Path | None, overrides: Sequence[str], on_progress: OnProgress
) -> tuple[Workspace, list[Outcome]]:
    """Train on a capture that the workspace has, even if its recordings are away."""
    is_inner = not is_workspace(Path()) and is_workspace(DEFAULT_WORKSPACE)
    workspace = open_workspace(folder or (DEFAULT_WORKSPACE if is_inner else Path()), on_progress)
    with exclusive(workspace.root, on_progress):
        quote_names(workspace.params)
        text, before = workspace.params.read_bytes(), read_params(workspace.params)
        check_known(capture, before.captures, "capture")
        signals, typed = before.captures[capture].signals, set(map(key_of, overrides))
        request = _request(workspace.root, overrides, signals.has_knobs)
        copy_in(request.copies, workspace.root)
        with edited(workspace.params) as document:
            change_sections(document, request.survey)
            for section, values in request.capture.items():
                # What an experiment asks of the capture would retrain its other models.
                if own := {key: value for key, value in values.items() if f"{section}.{key}" in typed}:
                    change_sections(document["captures"][capture], {section: own})
        models = [set_model(workspace, name, recipe, capture) for name, recipe in request.models.items()]
        on_progress(Progress("", _announcement(workspace, before, capture, models)))
        with open_graph(workspace, on_progress) as graph:
            try:
                graph.configure()
                graph.prepare([capture])
                _check_rate(workspace, capture, request)
            except AmpfitError:
                _restore_params(graph, capture, text)
                raise
            graph.run([*model_nodes(workspace, capture, models), Node("survey"), Node("archive")])
            graph.finish()
    return workspace, [Outcome(signals, capture=capture, models=models)]


def _check_rate(workspace: Workspace, capture: str, request: _Request) -> None:
    """A player with a fixed rate gets no file from a model of another rate."""
    wanted = request.capture.get("ingest", {}).get("sample_rate")
    if wanted and wanted != (rate := load_data(workspace, capture).parts.sample_rate):
        raise ConfigError(
            f"This model needs {wanted} Hz, but '{capture}' is at {rate} Hz. Fit the recordings again under "
            f"another --name, or add ingest.sample_rate={wanted}, which retrains the capture's other models."
        )


def add_capture(
    folder: Path, name: str, dry: Path, wet: Path, gear: Mapping[str, Any] | None, on_progress: OnProgress
) -> None:
    """Add recordings to params.yaml without training, making the workspace if needed."""
    check_name(name, "capture")
    workspace = open_workspace(open_or_create(folder, on_progress).root, on_progress)
    with exclusive(workspace.root, on_progress):
        set_capture(
            workspace, name, Signals(dry=str(dry), wet=str(wet)), {"gear": dict(gear)} if gear else {}
        )
        if not read_params(workspace.params).models:
            set_model(workspace, DEFAULT_MODEL, [f"model={DEFAULT_MODEL}"], name)


def _find_captures(signals: Signals, folder: Path, on_progress: OnProgress) -> list[Outcome]:
    if not signals.are_recorded:
        return [Outcome(signals)]
    if reamps := [] if signals.has_knobs else find_reamps(str(signals.dry), str(signals.wet), Path.cwd()):
        read_info(reamps[0].dry)  # a bad dry file is one error, not one for each wet file
        for item in skipped_findings([str(signals.dry), str(signals.wet)], Path()):
            on_progress(Progress("", item.message))
    pairing = None if reamps else find_pairing(signals, Path() if signals.has_knobs else Path.cwd())
    _refuse_built_files(pairing.pairs if pairing else reamps, signals.settings, folder)
    if pairing and signals.knobs:
        on_progress(Progress("", f"{settings_text(pairing)}\n"))
    several = [
        Outcome(Signals(dry=str(pair.dry), wet=str(pair.wet)), one_line(pair.name + pair.wet.suffix))
        for pair in reamps
    ]
    return several or [Outcome(signals)]


@contextmanager
def _attempt(outcome: Outcome, heading: str, on_progress: OnProgress) -> Iterator[None]:
    """For one of several captures, an error is reported, stored in `outcome`, and ends only this block."""
    if not outcome.name:
        yield
        return
    wet = Path(str(outcome.signals.wet))
    on_progress(Progress("", f"\n{heading}: {shown(wet)}"))
    try:
        with explained():
            yield
    except AmpfitError as error:
        on_progress(Progress("ampfit", str(error), is_warning=True))
        outcome.fault = str(error) if wet.name in str(error) else f"{shown(wet)}: {error}"


def _request(folder: Path, typed: Sequence[str], has_knobs: bool) -> _Request:
    exists = is_workspace(folder)
    params = read_params(folder / "params.yaml" if exists else EMPTY_PARAMS)
    composer = composer_for((folder.resolve() if exists else TEMPLATE) / "conf", params)
    overrides, copies = with_imported_paths(typed, Path(), folder)
    chosen = choose_models(composer, overrides, has_knobs, folder.resolve())
    config = next(iter(chosen.values())).config
    return _Request(
        capture=composer.capture_changes(config, overrides),
        survey=composer.changes(config, overrides, ["survey"]),
        models={name: model.overrides for name, model in chosen.items()},
        copies=copies,
        has_experiment="experiment" in map(key_of, overrides),
    )


def _refuse_built_files(pairs: Sequence[Pair], table: str | None, folder: Path) -> None:
    files = [path for pair in pairs for path in (pair.dry, pair.wet)]
    for path in [*files, Path(table)] if table else files:
        if is_workspace(folder) and path.resolve().is_relative_to(folder.resolve() / "build"):
            raise ConfigError(f"{path}: is in build/, which DVC empties. Move it to recordings/.")


def _prepare(graph: Graph, capture: str, typed: Signals, request: _Request) -> list[str]:
    """Enter the capture in params.yaml and take it as far as its split. Returns the models' names."""
    workspace, known = graph.workspace, KnownFiles(graph.workspace.private("fingerprints.json"))
    text, before = workspace.params.read_bytes(), read_params(workspace.params)
    record, entry = (
        recordings.read_ingested(workspace, capture),
        CaptureEntry(stored_signals(typed, workspace), {}),
    )
    files = recordings.fingerprints(workspace, entry, known)
    known.save()
    is_other = recordings.is_other_device(record, entry.signals.model_dump(mode="json"), files)
    try:
        set_capture(workspace, capture, typed, request.capture, request.has_experiment, is_other)
        with edited(workspace.params) as document:
            change_sections(document, request.survey)
        models = [
            set_model(workspace, name, overrides, capture) for name, overrides in request.models.items()
        ]
        graph.on_progress(Progress("", _announcement(workspace, before, capture, models)))
        # Read exactly these, even a subset of the last fit's, for which `dvc repro` keeps the old audio.
        graph.configure(reread=capture)
        plan = plans.read_plan(workspace.plan("ingest", capture), plans.IngestPlan)
        recordings.read_recordings(workspace, plan, graph.on_progress, text)
        graph.prepare([capture])
    except AmpfitError:
        # A capture that cannot be used would make every later `dvc repro` fail, so it is taken out again.
        if not record:
            remove(recordings.record_path(workspace, capture))
            remove(workspace.data_folders(capture).ingest)
        _restore_params(graph, capture, text)
        raise
    return models


def _restore_params(graph: Graph, capture: str, params: bytes) -> None:
    with written_aside(graph.workspace.params) as aside:
        aside.write_bytes(params)
    graph.forget(capture)


def _announcement(workspace: Workspace, before: Params, capture: str, models: Sequence[str]) -> str:
    """What is about to be done, and what params.yaml adds to the command."""
    now, place = read_params(workspace.params), "this workspace" if workspace.root == Path.cwd() else ""
    lines = [f"Fitting {' and '.join(models)} to '{capture}' in {place or shown(workspace.root)}"]
    for model in models:
        if before.models.get(model, now.models[model]) != now.models[model]:
            lines.append(f"This replaces {model}: [{', '.join(before.models[model])}] in params.yaml.")
    sections = now.captures[capture].sections
    own = [
        f"{name}.{key}={as_value(value)}"
        for name in ("ingest", "align", "split")
        for key, value in sections.get(name, {}).items()
    ]
    if own:
        lines.append(f"{capture}: params.yaml gives it {', '.join(own)}")
    gear = before.captures[capture].sections.get("gear", {}) if capture in before.captures else {}
    if dropped := [f"gear.{key}" for key in gear if key not in sections.get("gear", {})]:
        lines.append(f"{capture}: the notes on the device before do not carry over: {', '.join(dropped)}")
    return "\n".join(lines)
