"""Check params.yaml and conf/, and resolve them into one plan a stage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ampfit.config.base import Settings, parse
from ampfit.config.overrides import as_value
from ampfit.config.project import CaptureSettings, SharedSettings, section_values
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.errors import AmpfitError, ConfigError
from ampfit.formats import READER_REVISION
from ampfit.models import families
from ampfit.tasks.task import DEVICE, Task, get_task
from ampfit.workspace import plans
from ampfit.workspace.composition import Composer, Config, with_changes
from ampfit.workspace.editing import quote_names
from ampfit.workspace.fingerprints import KnownFiles, file_fingerprint, value_fingerprint
from ampfit.workspace.following import Recordings
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace
from ampfit.workspace.params import Params, read_params
from ampfit.workspace.stages import revision_text


@dataclass
class Resolution:
    """`places` are the files, folders and globs that the plans depend on."""

    places: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


def resolve(workspace: Workspace) -> Resolution:
    if names := quote_names(workspace.params):
        raise ConfigError(
            f"params.yaml: DVC skips a name that looks like a number ({', '.join(names)}). "
            "It is in quotes now: run the same command again."
        )
    params = read_params(workspace.params)
    if not params.captures or not params.models:
        missing = "capture" if not params.captures else "model"
        raise ConfigError(f"params.yaml lists no {missing}. Add one there, or run `ampfit fit DRY WET`.")
    composer, result = Composer(workspace.conf, params), Resolution()
    configs, files = {}, {}
    for name, overrides in params.models.items():
        where = f"params.yaml, model '{name}'"
        configs[name] = composer.compose(overrides, where)
        try:
            files[name] = model_files(workspace, configs[name], where)
        except AmpfitError as error:  # a file that it was trained with has gone, which need stop no other
            if (remembered := _remembered_files(workspace, name, configs[name])) is None:
                raise
            files[name] = remembered
            result.refusals.append(f"{error} What was trained before is used.")
        _refuse_own_outputs(workspace, files[name], where)
        result.places += files[name]
    settings = {
        name: entry.settings(composer.shared, f"params.yaml, capture '{name}'")
        for name, entry in params.captures.items()
    }
    result.remarks += _without_effect(params, composer, configs, settings)

    # The settings are sound. From here on, one capture's trouble stays with that capture.
    known = KnownFiles(workspace.private("recordings.json"))
    resolved: dict[Path, Settings] = {}
    for capture, entry in params.captures.items():
        task, followed = (
            get_task(entry.task),
            Recordings(workspace, capture, known).follow(entry, settings[capture]),
        )
        result.places += task.places(entry.signals)
        result.remarks += filter(None, [followed.remark])
        result.refusals += filter(None, [followed.refusal])
        settings[capture] = settings[capture].model_copy(update={"ingest": followed.plan.ingest})
        simulated = task.is_simulated(entry.signals)
        own = {
            "ingest": followed.plan,
            **_capture_plans(workspace, task, capture, settings[capture], simulated, params),
        }
        resolved |= {workspace.resolved(stage, capture): plan for stage, plan in own.items()}
        for name, config in configs.items():
            cell = model_plans(
                task, capture, name, config, settings[capture], params.models[name], files[name]
            )
            resolved |= {workspace.resolved(stage, capture, name): plan for stage, plan in cell.items()}
    resolved[workspace.resolved("survey")] = plans.SurveyPlan(
        captures=tuple(params.captures),
        models=tuple(configs),
        survey=composer.shared.survey,
        code=_revision(get_task(DEVICE), "survey"),
    )
    known.save()
    _write(workspace, resolved)
    return result


def model_files(workspace: Workspace, config: Config, where: str) -> dict[str, str]:
    """Refuse a model that could not be used once trained. Returns the fingerprints of its input files."""
    try:
        families.check_model(config.model, workspace.home)
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None
    start = config.training.warm_start
    files = ({start: workspace.home / start} if start else {}) | families.input_files(
        config.model, workspace.home
    )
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
    task: Task[Any, Any],
    capture: str,
    name: str,
    config: Config,
    settings: CaptureSettings,
    overrides: tuple[str, ...],
    files: dict[str, str],
) -> dict[str, Settings]:
    """By stage, with the circumstances."""
    revisions = {"train": task.revisions["train"], **families.revisions(config.model)}
    model, runtime = config.model.model_dump(mode="json"), Runtime(**section_values(config, Runtime))
    if config.training.warm_start or model.get("path") or "imported" in revisions:
        revisions["reader"] = READER_REVISION
    return {
        "train": plans.TrainPlan(
            capture=capture,
            name=name,
            model=model,
            recipe=Recipe(loss=config.loss, optimizer=config.optimizer, training=config.training),
            files=files,
            code=revision_text("train", revisions),
        ),
        "evaluate": plans.EvaluatePlan(capture=capture, name=name, code=_revision(task, "evaluate")),
        "export": plans.ExportPlan(
            capture=capture,
            name=name,
            export=config.export,
            gear=settings.gear,
            code=_revision(task, "export"),
        ),
        "circumstances": plans.Circumstances(runtime=runtime, overrides=overrides, capture=settings),
    }


def _capture_plans(
    workspace: Workspace,
    task: Task[Any, Any],
    capture: str,
    settings: CaptureSettings,
    simulated: bool,
    params: Params,
) -> dict[str, Settings]:
    from ampfit.listening.statistics.results import load_results

    listening = load_results(workspace.home)
    return {
        "align": plans.AlignPlan(capture=capture, align=settings.align, code=_revision(task, "align")),
        "split": plans.SplitPlan(capture=capture, split=settings.split, code=_revision(task, "split")),
        "report": plans.ReportPlan(
            capture=capture,
            models=tuple(params.models),
            gear=settings.gear,
            simulated=simulated,
            listening=value_fingerprint(repr([one for one in listening.packages if capture in one.captures]))
            if listening
            else "",
            code=_revision(task, "report"),
        ),
    }


def _revision(task: Task[Any, Any], stage: str) -> str:
    return revision_text(stage, {stage: task.revisions[stage]})


def _write(workspace: Workspace, resolved: Mapping[Path, Settings]) -> None:
    for path in set(workspace.built("config").rglob("*.yaml")) - resolved.keys():
        # A capture that is taken out of params.yaml may come back after its recordings have gone.
        if path.name != "ingest.yaml" or not workspace.built("ingest", path.parent.name).exists():
            path.unlink()
    for path, plan in resolved.items():
        plans.write_plan(path, plan)


def _without_effect(
    params: Params, composer: Composer, configs: Mapping[str, Config], captures: Mapping[str, CaptureSettings]
) -> Iterator[str]:
    """A remark on each value in params.yaml that something else overrules."""
    typed, defaults = parse(SharedSettings, params.sections, "params.yaml"), _flat(SharedSettings())
    users = {f"model '{name}'": _flat(config) for name, config in configs.items()}
    capture_users = {f"capture '{name}'": _flat(settings) for name, settings in captures.items()}
    for key, value in _flat(typed).items():
        section = key.partition(".")[0]
        concerned = capture_users if section in CaptureSettings.model_fields else users
        others = [
            f"{who} (it has {as_value(own[key])})" for who, own in concerned.items() if own[key] != value
        ]
        if value != defaults[key] and others:
            yield (
                f"Warning: {key}={as_value(value)} in params.yaml has no effect on {' or '.join(others)}. "
                "Change it in the settings or presets there."
            )
    for name, config in configs.items():
        wishes = composer.capture_changes(config, params.models[name])
        for capture, settings in captures.items():
            if with_changes(settings, wishes) != settings:
                yield (
                    f"Note: model '{name}' asks for other {' and '.join(wishes)} settings than capture "
                    f"'{capture}' has. The capture's are used, so that its models can be compared."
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


def _refuse_own_outputs(workspace: Workspace, files: Mapping[str, str], where: str) -> None:
    """DVC deletes a stage's outputs before it runs, and knows nothing of this dependency."""
    for file in files:
        path = (workspace.home / file).resolve()
        if any(path.is_relative_to(workspace.home / folder) for folder in OUTPUT_FOLDERS):
            raise ConfigError(
                f"{where}: {file} is made by the graph, which may replace it. "
                "Copy it into imports/, and name the copy."
            )
