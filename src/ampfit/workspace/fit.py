"""`ampfit fit`: add a capture and its models to params.yaml, and run their part of the graph."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ampfit.capture.pairing import find_pairs
from ampfit.config.names import check_name, make_name
from ampfit.config.project import CaptureSettings
from ampfit.errors import AmpfitError
from ampfit.files import written_aside
from ampfit.workspace.captures import change_sections, set_capture, set_model
from ampfit.workspace.composition import Composer, key_of
from ampfit.workspace.creation import EMPTY_PARAMS, TEMPLATE, open_or_create
from ampfit.workspace.editing import edited
from ampfit.workspace.graph import data_stages, reproduce
from ampfit.workspace.imports import copy_in, with_imported_paths
from ampfit.workspace.layout import Workspace, is_workspace, shown
from ampfit.workspace.params import Params, read_params

DEFAULT_FOLDER = Path("ampfit-workspace")
EXAMPLE_STEPS = 1500  # the short budget of the example params.yaml


def fit(dry: str, wet: str, folder: Path | None, name: str | None, typed: Sequence[str]) -> None:
    folder = folder or (Path() if is_workspace(Path()) else DEFAULT_FOLDER)
    exists = is_workspace(folder)
    params = read_params(folder / "params.yaml" if exists else EMPTY_PARAMS)
    composer = Composer((folder.resolve() if exists else TEMPLATE) / "conf", params)

    # Everything that can be refused is refused before anything is written.
    overrides, copies = with_imported_paths(typed, Path())
    config = composer.compose(overrides, "overrides")
    models = _models(composer, [*_standard_budget(params, overrides), *model_overrides(overrides)])
    if name is not None:
        check_name(name, "capture")
    find_pairs(dry, wet, Path.cwd())

    workspace = open_or_create(folder)
    copy_in(copies, workspace.root)
    with _undone_if_refused(workspace.params):
        changes = composer.capture_changes(config, overrides)
        afresh = any(key_of(override) == "experiment" for override in overrides)
        capture = set_capture(workspace, name, Path(dry), Path(wet), changes, afresh)
        with edited(workspace.params) as document:
            change_sections(document, composer.changes(config, overrides, ["survey"]))
        names = [set_model(workspace, model, entry, capture) for model, entry in models.items()]
        _announce(workspace, params, capture, names)
        reproduce(workspace, data_stages(capture))
    cells = [f"{stage}@{capture}-{model}" for model in names for stage in ("train", "evaluate", "export")]
    reproduce(workspace, [*cells, f"report@{capture}", "survey"], configure=False)

    from ampfit.workspace.stages import summary

    summary.run(workspace, capture)


def model_overrides(overrides: Sequence[str]) -> list[str]:
    """Without the keys that are stored on the capture, or for the whole workspace."""
    elsewhere = {*CaptureSettings.model_fields, "survey"}
    return [item for item in overrides if key_of(item).partition(".")[0] not in elsewhere]


def _models(composer: Composer, overrides: list[str]) -> dict[str, list[str]]:
    if any(key_of(override) == "model" for override in overrides):
        return {make_name(composer.model_preset(overrides, "overrides"), "model"): overrides}
    presets = composer.compose(overrides, "overrides").fit_models or [
        composer.model_preset(overrides, "overrides")
    ]
    models = {make_name(preset, "model"): [f"model={preset}", *overrides] for preset in presets}
    for entry in models.values():
        composer.compose(entry, "overrides")
    return models


def _standard_budget(params: Params, overrides: Sequence[str]) -> list[str]:
    """Real recordings deserve more than the example's budget, unless the user has chosen one."""
    chosen = {"training", "training.steps", "experiment"} & {key_of(override) for override in overrides}
    is_example = params.sections.get("training", {}).get("steps") == EXAMPLE_STEPS
    return ["training.steps=null"] if is_example and not chosen else []


def _announce(workspace: Workspace, before: Params, capture: str, models: Sequence[str]) -> None:
    place = "this workspace" if workspace.root == Path.cwd() else shown(workspace.root)
    print(f"Fitting {' and '.join(models)} to '{capture}' in {place}")
    now = read_params(workspace.params)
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


@contextmanager
def _undone_if_refused(params: Path) -> Iterator[None]:
    """A capture that cannot be used would make every later `dvc repro` fail, so it is taken out again."""
    before = params.read_bytes()
    try:
        yield
    except (SystemExit, AmpfitError) as stop:
        if isinstance(stop, AmpfitError) or stop.code == 2:
            with written_aside(params) as aside:
                aside.write_bytes(before)
        raise
