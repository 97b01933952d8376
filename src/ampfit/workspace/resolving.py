"""Check params.yaml and conf/, and resolve them into one plan a stage."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ampfit.config.base import Settings, parse
from ampfit.config.capture import EVERY_KEY
from ampfit.config.overrides import as_value
from ampfit.config.project import CaptureSettings, SharedSettings, section_values
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.errors import AmpfitError, ConfigError
from ampfit.tasks.task import DEVICE, EVERY_FILE, SOURCES, get_source
from ampfit.workspace import plans
from ampfit.workspace.composition import Composer, Config, with_changes
from ampfit.workspace.editing import quote_names
from ampfit.workspace.fingerprints import KnownFiles, file_fingerprint, value_fingerprint
from ampfit.workspace.following import follow
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace
from ampfit.workspace.params import CaptureEntry, Params, read_params
from ampfit.workspace.stages import revision_text
from ampfit.workspace.upgrade import lacking_stages


@dataclass
class Resolution:
    """`places` are the files, folders and globs that the plans depend on."""

    places: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ResolvedModel:
    """`files` are the fingerprints of those that decide it."""

    name: str
    config: Config
    overrides: tuple[str, ...]
    files: dict[str, str]


def resolve(workspace: Workspace) -> Resolution:
    if names := quote_names(workspace.params):
        raise ConfigError(
            f"params.yaml: DVC skips a name that looks like a number ({', '.join(names)}). "
            "It is in quotes now: run the same command again."
        )
    params, result = read_params(workspace.params), Resolution()
    sources, composer = _sources_to_run(workspace, params, result), Composer(workspace.conf, params)
    models = {source: _models(workspace, composer, params, source, result) for source in sources}
    settings = {
        name: entry.settings(composer.shared, f"params.yaml, {SOURCES[entry.source].noun} '{name}'")
        for name, entry in params.data.items()
        if entry.source in sources
    }
    for source in sources:
        own = {name: settings[name] for name in params.data_of(source)}
        result.remarks += _without_effect(params, composer, source, models[source], own)

    # The settings are sound. From here on, one capture's trouble stays with that capture.
    known = KnownFiles(workspace.private("recordings.json"))
    resolved: dict[Path, Settings] = {}
    for capture in settings:
        entry = params.data[capture]
        if get_source(entry.source).is_collection:
            _refuse_own_folders(workspace, capture, entry)
        followed = follow(workspace, capture, entry, settings[capture], known)
        result.places += get_source(entry.source).places(entry.signals, workspace.home)
        result.remarks += filter(None, [followed.remark])
        result.refusals += filter(None, [followed.refusal])
        chosen = settings[capture].model_copy(update={"ingest": followed.plan.ingest})
        resolved[workspace.resolved("ingest", capture)] = followed.plan
        for stage, plan in _capture_plans(workspace, capture, chosen, params, result):
            resolved[workspace.resolved(stage, capture)] = plan
        for model in models[entry.source]:
            cell = model_plans(model, capture, entry, chosen)
            resolved |= {workspace.resolved(stage, capture, model.name): plan for stage, plan in cell.items()}
    resolved[workspace.resolved("survey")] = plans.SurveyPlan(
        captures=tuple(params.captures),
        models=tuple(params.models),
        survey=composer.shared.survey,
        code=_revision(get_source(DEVICE).revisions, "survey"),
    )
    known.save()
    _write(workspace, resolved)
    return result


def _sources_to_run(workspace: Workspace, params: Params, result: Resolution) -> list[str]:
    """Those with data, and with stages in dvc.yaml."""
    if not params.data:
        raise ConfigError(
            "params.yaml lists no capture or data set. Add one there, or run `ampfit fit DRY WET`."
        )
    listed = [source for source in SOURCES if params.data_of(source)]
    lacking = {source: lack for source in listed if (lack := lacking_stages(workspace, source))}
    if len(lacking) == len(listed):
        raise ConfigError(" ".join(lacking.values()))
    result.refusals += lacking.values()
    return [source for source in listed if source not in lacking]


def _models(
    workspace: Workspace, composer: Composer, params: Params, source: str, result: Resolution
) -> list[ResolvedModel]:
    models = []
    for name, overrides in params.recipes[source].items():
        where = f"params.yaml, model '{name}'"
        config = composer.compose(overrides, where)
        if config.task.source != source:
            raise ConfigError(
                f"{where}: it is a {config.task.name} model. "
                f"Move it to `{SOURCES[config.task.source].models}`, or choose another preset with model=."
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
        models.append(ResolvedModel(name, config, overrides, files))
    if not models:
        raise ConfigError(
            f"params.yaml lists no model for its {SOURCES[source].data}. {SOURCES[source].first_model}"
        )
    return models


def model_files(workspace: Workspace, config: Config, where: str) -> dict[str, str]:
    """Refuse a model that could not be used once trained. Returns the fingerprints of its input files."""
    try:
        files = config.task.model_files(config.model, config.training.warm_start, workspace.home)
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None
    return {name: file_fingerprint(path) for name, path in files.items()}


def _remembered_files(workspace: Workspace, name: str, config: Config) -> dict[str, str] | None:
    """From a plan for this very model."""
    wanted = config.model.model_dump(mode="json"), config.training.warm_start
    for path in workspace.built("config").glob(f"*/{name}/train.yaml"):
        plan = plans.read_plan(path, plans.TrainPlan)
        if (plan.model, plan.recipe.training.warm_start) == wanted:
            return plan.files
    return None


def model_plans(
    model: ResolvedModel, capture: str, entry: CaptureEntry, settings: CaptureSettings
) -> dict[str, Settings]:
    """By stage, with the circumstances."""
    name, config, task = model.name, model.config, model.config.task
    recipe = Recipe(**{section: getattr(config, section) for section in task.recipe_sections})
    runtime = Runtime(**section_values(config, Runtime))
    own = {
        "train": plans.TrainPlan(
            capture=capture,
            name=name,
            model=task.suited(config.model, entry.signals).model_dump(mode="json"),
            recipe=recipe,
            files=model.files,
            code=revision_text("train", task.model_revisions(config.model, recipe)),
        ),
        "evaluate": plans.EvaluatePlan(
            capture=capture, name=name, code=_revision(task.revisions, "evaluate")
        ),
        "circumstances": plans.Circumstances(runtime=runtime, overrides=model.overrides, capture=settings),
    }
    if "export" in SOURCES[entry.source].stages:
        code = _revision(task.revisions, "export")
        own["export"] = plans.ExportPlan(
            capture=capture, name=name, export=config.export, gear=settings.gear, code=code
        )
    return own


def _capture_plans(
    workspace: Workspace, capture: str, settings: CaptureSettings, params: Params, result: Resolution
) -> Iterator[tuple[str, Settings]]:
    from ampfit.listening.statistics.results import load_results

    entry, listening = params.data[capture], load_results(workspace.home)
    source, stages = get_source(entry.source), SOURCES[entry.source].stages
    code = partial(_revision, source.revisions)
    if "align" in stages:
        yield "align", plans.AlignPlan(capture=capture, align=settings.align, code=code("align"))
    if "separate" in stages:
        from ampfit.tasks.songs.source import DATASETS

        separator, files = DATASETS.separator(entry.signals, workspace.home)
        _refuse_own_outputs(workspace, files, f"params.yaml, data set '{capture}'")
        result.places += files
        known = {name: file_fingerprint(path) for name, path in files.items()}
        plan = plans.SeparatePlan(capture=capture, separator=separator, files=known, code=code("separate"))
        yield "separate", plan
    yield "split", plans.SplitPlan(capture=capture, split=settings.split, code=code("split"))
    heard = [one for one in listening.packages if capture in one.captures] if listening else None
    report = plans.ReportPlan(
        capture=capture,
        models=tuple(params.recipes[entry.source]),
        gear=settings.gear,
        simulated=source.is_simulated(entry.signals),
        listening="" if heard is None else value_fingerprint(repr(heard)),
        code=code("report"),
    )
    yield "report", report


def _revision(revisions: Mapping[str, int], stage: str) -> str:
    return revision_text(stage, {stage: revisions[stage]})


def _write(workspace: Workspace, resolved: Mapping[Path, Settings]) -> None:
    for path in set(workspace.built("config").rglob("*.yaml")) - resolved.keys():
        # A capture that is taken out of params.yaml may come back after its recordings have gone.
        if path.name != "ingest.yaml" or not workspace.built("ingest", path.parent.name).exists():
            path.unlink()
    for path, plan in resolved.items():
        plans.write_plan(path, plan)


def _without_effect(
    params: Params,
    composer: Composer,
    source: str,
    models: Sequence[ResolvedModel],
    captures: Mapping[str, CaptureSettings],
) -> Iterator[str]:
    """A remark on each value in params.yaml that something else overrules."""
    typed, defaults = parse(SharedSettings, params.sections, "params.yaml"), _flat(SharedSettings())
    configs, noun = {model.name: model.config for model in models}, SOURCES[source].noun
    users = {f"model '{name}'": _flat(config) for name, config in configs.items()}
    capture_users = {f"{noun} '{name}'": _flat(settings) for name, settings in captures.items()}
    for key, value in _flat(typed).items():
        section = key.partition(".")[0]
        concerned = users
        if section in CaptureSettings.model_fields:
            concerned = capture_users if section in get_source(source).sections else {}
        others = [
            f"{who} (it has {as_value(own[key])})" for who, own in concerned.items() if own[key] != value
        ]
        if value != defaults[key] and others:
            yield (
                f"Warning: {key}={as_value(value)} in params.yaml has no effect on {' or '.join(others)}. "
                "Change it in the settings or presets there."
            )
    for name, config in configs.items():
        wishes = composer.capture_changes(config, params.recipes[source][name])
        for capture, settings in captures.items():
            if with_changes(settings, wishes) != settings:
                yield (
                    f"Note: model '{name}' asks for other {' and '.join(wishes)} settings than {noun} "
                    f"'{capture}' has. The {noun}'s are used, so that its models can be compared."
                )
        if config.survey != composer.shared.survey:
            yield f"Warning: model '{name}' sets survey keys, which count only at the top of params.yaml."
    budgeted = [name for name, config in configs.items() if config.training.steps or config.training.epochs]
    if typed.training.effort != 1 and budgeted:
        yield f"Warning: training.effort has no effect on {', '.join(budgeted)}, which has steps or epochs."


def _flat(settings: Settings) -> dict[str, Any]:
    sections = settings.model_dump(mode="json", context=EVERY_KEY)
    plain = {name: value for name, value in sections.items() if not isinstance(value, dict)}
    nested = (name for name in sections if name not in plain)
    return plain | {f"{name}.{key}": value for name in nested for key, value in sections[name].items()}


def _refuse_own_folders(workspace: Workspace, name: str, entry: CaptureEntry) -> None:
    """A folder that is read at any depth would take the graph's outputs for more data."""
    places = get_source(entry.source).places(entry.signals, workspace.home)
    where = f"params.yaml, {SOURCES[entry.source].noun} '{name}'"
    for folder in (place.removesuffix(EVERY_FILE) for place in places):
        _refuse_own_outputs(workspace, [folder], where)
        if workspace.home.is_relative_to((workspace.home / folder).resolve()):
            raise ConfigError(
                f"{where}: {folder} holds the workspace's own results too. Give the songs a folder."
            )


def _refuse_own_outputs(workspace: Workspace, files: Iterable[str], where: str) -> None:
    """DVC deletes a stage's outputs before it runs, and knows nothing of this dependency."""
    for file in files:
        path = (workspace.home / file).resolve()
        if any(path.is_relative_to(workspace.home / folder) for folder in OUTPUT_FOLDERS):
            raise ConfigError(
                f"{where}: {file} is made by the graph, which may replace it. "
                "Copy it into imports/, and name the copy."
            )
