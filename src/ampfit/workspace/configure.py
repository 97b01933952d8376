"""The first stage: check params.yaml and conf/, and turn them into one plan for every other stage."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from pydantic import SerializeAsAny

from ampfit.api.composition import Composer, Config, Sources, with_changes
from ampfit.config.base import Settings, parse
from ampfit.config.overrides import as_value
from ampfit.config.project import CaptureSettings, SharedSettings, section_values
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.errors import AmpfitError, AudioError, ConfigError
from ampfit.folders import EVERY_FILE
from ampfit.listening.statistics.results import load_results
from ampfit.models.family import FamilySettings
from ampfit.progress import OnProgress
from ampfit.songs.datasets.settings import SongModelSettings
from ampfit.task import Task
from ampfit.workspace import archive, dvc, idle, plans, recordings
from ampfit.workspace.editing import quote_names
from ampfit.workspace.fingerprints import (
    KnownFiles,
    file_fingerprint,
    signature,
    value_fingerprint,
    write_note,
)
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace
from ampfit.workspace.params import CaptureEntry, Params, read_params
from ampfit.workspace.tasks import DEVICE, LISTINGS, TASKS, get_task, task_for


class AnyConfig(Config):
    """A run of any task."""

    families: ClassVar[Mapping[str, type[Settings]]] = {
        name: kind for task in map(get_task, TASKS) for name, kind in task.families.items()
    }
    model: SerializeAsAny[FamilySettings | SongModelSettings]  # type: ignore[assignment]

    @property
    def task(self) -> Task[Any, Any, Any]:
        return task_for(self.model.model_dump()["family"])


def composer_for(conf: Path | Sources, params: Params) -> Composer[AnyConfig]:
    return Composer(AnyConfig, conf, params.sections, params.presets)


@dataclass
class Configured:
    """`places` are the files, folders and globs that the plans depend on."""

    places: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PlannedModel:
    """`files` has the fingerprint of each file that its training reads, such as a warm start."""

    name: str
    config: AnyConfig
    overrides: tuple[str, ...]
    files: dict[str, str]


def configure(workspace: Workspace, on_progress: OnProgress, reread: str = "") -> Configured:
    """`reread` names a capture whose recordings count as they are now, even if some have gone."""
    if names := quote_names(workspace.params):
        raise ConfigError(
            f"params.yaml: DVC skips a name that looks like a number ({', '.join(names)}). "
            "It is in quotes now: run the same command again."
        )
    began, settings_stamp = time.time_ns(), idle.settings_stamp(workspace)
    params, result = read_params(workspace.params), Configured([archive.RECORDINGS + EVERY_FILE])
    if not params.data:
        raise ConfigError("params.yaml lists no capture or data set. Add one, or run `ampfit fit DRY WET`.")
    composer, listings = composer_for(workspace.conf, params), [n for n in LISTINGS if params.data_of(n)]
    models = {listing: _models(workspace, composer, params, listing, result) for listing in listings}
    settings = {
        name: entry.settings(composer.shared, f"params.yaml, {LISTINGS[entry.listing].noun} '{name}'")
        for name, entry in params.data.items()
    }
    for listing in listings:
        own = {name: settings[name] for name in params.data_of(listing)}
        result.remarks += _overruled_warnings(params, composer, listing, models[listing], own)

    # The settings are sound. From here on, one capture's trouble stays with that capture.
    known, planned = KnownFiles(workspace.private("fingerprints.json")), dict[Path, Settings]()
    dvc.restore(
        workspace.root, [path for name in params.data for path in recordings.outputs(workspace, name)]
    )
    for name, entry in params.data.items():
        if entry.listing != DEVICE:
            _refuse_own_folders(workspace, name, entry)
        ingest, remark = recordings.plan_ingest(
            workspace, name, entry, settings[name].ingest, known, name == reread
        )
        result.places += LISTINGS[entry.listing].task.places(entry.signals, workspace.home)
        result.remarks += filter(None, [remark])
        chosen = settings[name].model_copy(update={"ingest": ingest.ingest})
        own_plans = {"ingest": ingest, **dict(_capture_plans(workspace, name, chosen, params, result))}
        planned |= {workspace.plan(stage, name): plan for stage, plan in own_plans.items()}
        for model in models[entry.listing]:
            own_plans = model_plans(model, name, entry, chosen)
            planned |= {workspace.plan(stage, name, model.name): plan for stage, plan in own_plans.items()}
    planned[workspace.plan("survey")] = plans.SurveyPlan(
        captures=tuple(params.captures),
        models=tuple(params.models),
        survey=composer.shared.survey,
        revisions=_revision(get_task(DEVICE), "survey"),
    )
    files = known.fingerprints(dict(_recordings_inside(workspace, params)))
    planned[workspace.plan("archive")] = plans.ArchivePlan(files=files, revisions={"archive": 1})
    known.save()

    for path in set(workspace.built("config").rglob("*.yaml")) - planned.keys():
        path.unlink()
    for path, plan in planned.items():
        plans.write_plan(path, plan)
    # A recording that was still being written must be looked at again.
    is_steady = all(signature(file)[-1:] < [began] for file in idle.files_at(workspace, result.places))
    stamps = is_steady and [settings_stamp, idle.data_stamp(workspace, result.places)]
    write_note(workspace.private("configured.json"), asdict(result) | {"stamps": stamps})
    return result


def _recordings_inside(workspace: Workspace, params: Params) -> Iterator[tuple[str, Path]]:
    """What `dvc push` backs up: recordings/, and the captures' other files inside the workspace."""
    files = list(idle.files_at(workspace, [archive.RECORDINGS + EVERY_FILE]))
    for entry in params.captures.values():
        with suppress(AudioError):
            files += get_task(DEVICE).files(entry.signals, workspace.home).values()
    for file in sorted({Path(os.path.normpath(workspace.home / file)) for file in files}):
        if file.is_relative_to(workspace.home) and file.is_file():
            yield file.relative_to(workspace.home).as_posix(), file


def _models(
    workspace: Workspace, composer: Composer[AnyConfig], params: Params, listing: str, result: Configured
) -> list[PlannedModel]:
    models = []
    for name, overrides in params.recipes[listing].items():
        where = f"params.yaml, model '{name}'"
        config = composer.compose(overrides, where)
        if config.task.listing != listing:
            raise ConfigError(
                f"{where}: it is a {config.task.name} model. "
                f"Move it to `{LISTINGS[config.task.listing].models}`, or choose another preset with model=."
            )
        try:
            files = model_files(workspace, config, where)
        except AmpfitError as error:  # a file that it was trained with has gone, which need stop no other
            if (remembered := _remembered_files(workspace, name, config)) is None:
                raise
            files = remembered
            result.refusals.append(f"{error} What was trained before is used.")
        _refuse_own_outputs(workspace, files, where)
        result.places += files
        models.append(PlannedModel(name, config, overrides, files))
    if not models:
        raise ConfigError(
            f"params.yaml lists no model for its {LISTINGS[listing].data}. {LISTINGS[listing].first_model}"
        )
    return models


def model_files(workspace: Workspace, config: AnyConfig, where: str) -> dict[str, str]:
    """Refuse a model that could not be used once trained. Returns the fingerprints of its input files."""
    try:
        files = config.task.model_files(config.model, config.training.warm_start, workspace.home)
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None
    return {name: file_fingerprint(path) for name, path in files.items()}


def _remembered_files(workspace: Workspace, name: str, config: AnyConfig) -> dict[str, str] | None:
    """Its input files' fingerprints, from the last plan that had the same model settings."""
    wanted = config.model.model_dump(mode="json"), config.training.warm_start
    for path in workspace.built("config").glob(f"*/{name}/train.yaml"):
        plan = plans.read_plan(path, plans.TrainPlan)
        if (plan.model, plan.recipe.training.warm_start) == wanted:
            return plan.files
    return None


def model_plans(
    model: PlannedModel, capture: str, entry: CaptureEntry, settings: CaptureSettings
) -> dict[str, Settings]:
    """The model's plans by stage name, and its RunContext under "context"."""
    name, config, task = model.name, model.config, model.config.task
    recipe = Recipe(**{section: getattr(config, section) for section in task.recipe_sections})
    recipe = recipe.changed("training", **task.unused_training)
    runtime = Runtime(**section_values(config, Runtime))
    own: dict[str, Settings] = {
        "train": plans.TrainPlan(
            capture=capture,
            name=name,
            model=task.model_for(config.model, entry.signals).model_dump(mode="json"),
            recipe=recipe,
            files=model.files,
            revisions=task.model_revisions(config.model, recipe),
        ),
        "evaluate": plans.ModelPlan(capture=capture, name=name, revisions=_revision(task, "evaluate")),
        "context": plans.RunContext(runtime=runtime, overrides=model.overrides, capture=settings),
    }
    if "export" in LISTINGS[entry.listing].model_stages:
        own["export"] = plans.ExportPlan(
            capture=capture,
            name=name,
            export=config.export,
            gear=settings.gear,
            revisions=_revision(task, "export"),
        )
    return own


def _capture_plans(
    workspace: Workspace, capture: str, settings: CaptureSettings, params: Params, result: Configured
) -> Iterator[tuple[str, Settings]]:
    entry, listening = params.data[capture], load_results(workspace.home)
    task: Any = LISTINGS[entry.listing].task
    if entry.listing == DEVICE:
        yield (
            "align",
            plans.AlignPlan(capture=capture, align=settings.align, revisions=_revision(task, "align")),
        )
    else:
        separator, files = task.separator(entry.signals, workspace.home)
        _refuse_own_outputs(workspace, files, f"params.yaml, data set '{capture}'")
        result.places += files
        known, revisions = (
            {name: file_fingerprint(path) for name, path in files.items()},
            _revision(task, "separate"),
        )
        yield (
            "separate",
            plans.SeparatePlan(capture=capture, separator=separator, files=known, revisions=revisions),
        )
    yield "split", plans.SplitPlan(capture=capture, split=settings.split, revisions=_revision(task, "split"))
    packages = [one for one in listening.packages if capture in one.captures] if listening else None
    report = plans.ReportPlan(
        capture=capture,
        models=tuple(params.recipes[entry.listing]),
        gear=settings.gear,
        simulated=task.is_simulated(entry.signals),
        listening="" if packages is None else value_fingerprint(repr(packages)),
        revisions=_revision(task, "report"),
    )
    yield "report", report


def _revision(task: Task[Any, Any, Any], stage: str) -> dict[str, int]:
    return {stage: task.revisions[stage]}


def _overruled_warnings(
    params: Params,
    composer: Composer[AnyConfig],
    listing: str,
    models: Sequence[PlannedModel],
    captures: Mapping[str, CaptureSettings],
) -> Iterator[str]:
    """A remark on each value in params.yaml that something else overrules."""
    typed, defaults = parse(SharedSettings, params.sections, "params.yaml"), _flat(SharedSettings())
    configs, noun = {model.name: model.config for model in models}, LISTINGS[listing].noun
    users = {f"model '{name}'": _flat(config) for name, config in configs.items()}
    capture_users = {f"{noun} '{name}'": _flat(settings) for name, settings in captures.items()}
    for key, value in _flat(typed).items():
        section = key.partition(".")[0]
        concerned = users
        if section in CaptureSettings.model_fields:
            concerned = capture_users if section in LISTINGS[listing].task.sections else {}
        others = [
            f"{who} (it has {as_value(own[key])})" for who, own in concerned.items() if own[key] != value
        ]
        if value != defaults[key] and others:
            yield (
                f"Warning: {key}={as_value(value)} in params.yaml has no effect on {' or '.join(others)}. "
                "Change it in the settings or presets there."
            )
    for name, config in configs.items():
        asked = composer.capture_changes(config, params.recipes[listing][name])
        for capture, settings in captures.items():
            if with_changes(settings, asked) != settings:
                yield (
                    f"Note: model '{name}' asks for other {' and '.join(asked)} settings than {noun} "
                    f"'{capture}' has. The {noun}'s are used, so that its models can be compared."
                )
        if config.survey != composer.shared.survey:
            yield f"Warning: model '{name}' sets survey keys, which count only at the top of params.yaml."
    budgeted = [name for name, config in configs.items() if config.training.steps or config.training.epochs]
    if typed.training.effort != 1 and budgeted:
        yield f"Warning: training.effort has no effect on {', '.join(budgeted)}, which has steps or epochs."


def _flat(settings: Settings) -> dict[str, Any]:
    sections = settings.model_dump(mode="json")
    plain = {name: value for name, value in sections.items() if not isinstance(value, dict)}
    nested = (name for name in sections if name not in plain)
    return plain | {f"{name}.{key}": value for name in nested for key, value in sections[name].items()}


def _refuse_own_folders(workspace: Workspace, name: str, entry: CaptureEntry) -> None:
    """A folder that is read at any depth would take the graph's outputs for more data."""
    places = LISTINGS[entry.listing].task.places(entry.signals, workspace.home)
    where = f"params.yaml, {LISTINGS[entry.listing].noun} '{name}'"
    for folder in (place.removesuffix(EVERY_FILE) for place in places):
        _refuse_own_outputs(workspace, [folder], where)
        if workspace.home.is_relative_to((workspace.home / folder).resolve()):
            raise ConfigError(
                f"{where}: {folder} holds the workspace's own results too. Give the songs a folder."
            )


def _refuse_own_outputs(workspace: Workspace, files: Iterable[str], where: str) -> None:
    """The graph would replace such a file while it reads it, since DVC knows nothing of this dependency."""
    for file in files:
        path = (workspace.home / file).resolve()
        if any(path.is_relative_to(workspace.home / folder) for folder in OUTPUT_FOLDERS):
            raise ConfigError(
                f"{where}: {file} is made by the graph, which may replace it. "
                "Copy it into imports/, and name the copy."
            )
