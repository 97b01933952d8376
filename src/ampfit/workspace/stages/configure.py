"""Check params.yaml and conf/, and resolve them into one file a stage."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ampfit.capture.pairing import find_pairs, find_takes
from ampfit.config.base import Settings
from ampfit.config.effects import referenced_files
from ampfit.config.project import CaptureSettings, Signals, section_values
from ampfit.config.runtime import Runtime
from ampfit.config.synth import source_files
from ampfit.config.training import Recipe
from ampfit.errors import AudioError, ConfigError
from ampfit.listening.statistics.results import load_results, summary_for
from ampfit.models.families import check_model, input_files
from ampfit.workspace import resolved
from ampfit.workspace.composition import Composer, Config, with_changes
from ampfit.workspace.editing import quote_names
from ampfit.workspace.fingerprints import code_fingerprint, file_fingerprint, value_fingerprint
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace
from ampfit.workspace.params import read_params


def run(workspace: Workspace) -> None:
    if names := quote_names(workspace.params):
        raise ConfigError(
            f"params.yaml: DVC skips a name that looks like a number ({', '.join(names)}). "
            "It is in quotes now: run the same command again."
        )
    plans = dict(_plans(workspace))  # all are checked before any is written
    for path in set(workspace.built("config").rglob("*.yaml")) - plans.keys():
        path.unlink()
    for path, plan in plans.items():
        resolved.write_plan(path, plan)


def train_plan(workspace: Workspace, capture: str, name: str, config: Config) -> resolved.TrainPlan:
    check_model(config.model, workspace.home)
    start = config.training.warm_start
    files = ({start: workspace.home / start} if start else {}) | input_files(config.model, workspace.home)
    return resolved.TrainPlan(
        capture=capture,
        name=name,
        model=config.model,
        recipe=Recipe(loss=config.loss, optimizer=config.optimizer, training=config.training),
        files={file: file_fingerprint(path) for file, path in files.items()},
        code=code_fingerprint("train"),
    )


def runtime_of(config: Config) -> Runtime:
    return Runtime(**section_values(config, Runtime))


def _plans(workspace: Workspace) -> Iterator[tuple[Path, Settings]]:
    params = read_params(workspace.params)
    if not params.captures or not params.models:
        missing = "capture" if not params.captures else "model"
        raise ConfigError(f"params.yaml lists no {missing}. Add one there, or run `ampfit fit DRY WET`.")
    composer = Composer(workspace.conf, params)
    shared = composer.shared
    configs = {
        name: composer.compose(entry, f"params.yaml, model '{name}'") for name, entry in params.models.items()
    }
    wishes = {name: composer.capture_changes(configs[name], entry) for name, entry in params.models.items()}
    listening = load_results(workspace.home)

    for capture, entry in params.captures.items():
        settings = entry.settings(shared, f"params.yaml, capture '{capture}'")
        yield from _capture_plans(workspace, capture, entry.signals, settings)
        for name, config in configs.items():
            if with_changes(settings, wishes[name]) != settings:
                print(
                    f"Note: model '{name}' asks for other {' and '.join(wishes[name])} settings than capture "
                    f"'{capture}' has. The capture's are used, so that its models can be compared."
                )
            yield from _model_plans(workspace, capture, name, config, settings)
            yield (
                workspace.resolved("circumstances", capture, name),
                resolved.Circumstances(
                    runtime=runtime_of(config), overrides=params.models[name], capture=settings
                ),
            )
        yield (
            workspace.resolved("report", capture),
            resolved.ReportPlan(
                capture=capture,
                models=tuple(configs),
                gear=settings.gear,
                simulated=bool(entry.signals.chain),
                listening=value_fingerprint(repr(summary_for(listening, capture))) if listening else "",
                code=code_fingerprint("report"),
            ),
        )
    yield (
        workspace.resolved("survey"),
        resolved.SurveyPlan(
            captures=tuple(params.captures),
            models=tuple(configs),
            survey=shared.survey,
            code=code_fingerprint("survey"),
        ),
    )


def _capture_plans(
    workspace: Workspace, capture: str, signals: Signals, settings: CaptureSettings
) -> Iterator[tuple[Path, Settings]]:
    path = workspace.resolved("ingest", capture)
    try:
        files = _recording_fingerprints(signals, workspace.home)
    except AudioError:
        earlier = resolved.read_plan(path, resolved.IngestPlan) if path.exists() else None
        if earlier is None or earlier.signals != signals or _is_present(signals, workspace.home):
            raise
        print(f"Note: the recordings of '{capture}' are not here. What was read from them before is used.")
        files = earlier.files
    code = code_fingerprint("simulate" if signals.chain else "ingest")
    yield (
        path,
        resolved.IngestPlan(capture=capture, signals=signals, ingest=settings.ingest, files=files, code=code),
    )
    yield (
        workspace.resolved("align", capture),
        resolved.AlignPlan(capture=capture, align=settings.align, code=code_fingerprint("align")),
    )
    yield (
        workspace.resolved("split", capture),
        resolved.SplitPlan(capture=capture, split=settings.split, code=code_fingerprint("split")),
    )


def _model_plans(
    workspace: Workspace, capture: str, name: str, config: Config, settings: CaptureSettings
) -> Iterator[tuple[Path, Settings]]:
    plan = train_plan(workspace, capture, name, config)
    _refuse_own_outputs(workspace, plan)
    yield workspace.resolved("train", capture, name), plan
    yield (
        workspace.resolved("evaluate", capture, name),
        resolved.EvaluatePlan(capture=capture, name=name, code=code_fingerprint("evaluate")),
    )
    yield (
        workspace.resolved("export", capture, name),
        resolved.ExportPlan(
            capture=capture,
            name=name,
            export=config.export,
            gear=settings.gear,
            code=code_fingerprint("export"),
        ),
    )


def _recording_fingerprints(signals: Signals, home: Path) -> dict[str, str]:
    files = {name: home / name for name in referenced_files(signals.chain)}
    if signals.source:
        files |= {name: home / name for name in source_files(signals.source)}
    elif signals.dry and signals.wet:
        for pair in find_pairs(signals.dry, signals.wet, home):
            files |= {f"dry/{pair.name}": pair.dry, f"wet/{pair.name}": pair.wet}
    elif signals.dry:
        files |= {f"dry/{path.name}": path for path in find_takes(signals.dry, home)}
    return {name: file_fingerprint(path) for name, path in files.items()}


def _is_present(signals: Signals, home: Path) -> bool:
    for place in filter(None, (signals.dry, signals.wet)):
        with suppress(AudioError):
            return bool(find_takes(place, home))
    return False


def _refuse_own_outputs(workspace: Workspace, plan: resolved.TrainPlan) -> None:
    """DVC deletes a stage's outputs before it runs, and knows nothing of this dependency."""
    for file in plan.files:
        if any(
            (workspace.home / file).resolve().is_relative_to(workspace.home / folder)
            for folder in OUTPUT_FOLDERS
        ):
            raise ConfigError(
                f"params.yaml, model '{plan.name}': {file} is made by the graph, which may replace it. "
                "Copy it into imports/, and name the copy."
            )
