"""A Hydra run or multirun: check it, update its data, launch its jobs, then time and compare the models."""

import logging
import math
import os
import statistics
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence
from contextlib import chdir
from itertools import islice, product
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import ValueType
from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from ampfit.comparison import format_table
from ampfit.config.names import check_name, make_name
from ampfit.config.overrides import as_typed, key_of, parse_override
from ampfit.config.project import CaptureSettings
from ampfit.errors import AmpfitError, ConfigError, TrainingError
from ampfit.files import read_document, write_document, write_text
from ampfit.kernels.threads import available_cpus
from ampfit.tasks.task import DEVICE, SOURCES, FinishedRun, RunFolders, get_source, get_task, task_for
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import pipeline, records
from ampfit.workspace.composition import Composer, Config, Sources, checked, with_changes
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.graph import data_addresses, reproduce
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.params import Params, check_known, read_params
from ampfit.workspace.publishing import mend_store, publish_run, warn
from ampfit.workspace.resolving import ResolvedModel, model_files, model_plans
from ampfit.workspace.stages import model_stages, settle
from ampfit.workspace.upgrade import lacking_stages

FORMAT, FORMAT_VERSION = "ampfit-sweep", 1
MOST_CHECKED = 200  # beyond this many combinations, each is checked when its turn comes


def run_hydra(workspace: Workspace, arguments: Sequence[str]) -> None:
    """`arguments` are those of any Hydra application: its flags, and overrides."""
    parser = get_args_parser()
    parser.prog = "train.py"
    flags = parser.parse_intermixed_args(arguments)
    sources, params = _sources(workspace, flags), read_params(workspace.params)
    composer = Composer(sources, params)
    overrides = composer.with_presets(list(map(as_typed, flags.overrides)))
    passed = [argument for argument in arguments if argument not in flags.overrides]
    if flags.help or flags.hydra_help or flags.cfg or flags.info or flags.shell_completion:
        composer.check_usage([] if flags.shell_completion else overrides)
        return _launch(workspace, [*overrides, *passed] if not flags.shell_completion else arguments)
    if flags.resolve or flags.experimental_rerun:
        raise ConfigError(
            "--resolve goes with --cfg, and a run is repeated by its own command. Leave the flag out."
        )

    configs = [composer.compose(combination, "overrides") for combination in _combinations(overrides)]
    for config in configs:
        model_files(workspace, config, "overrides")
    captures = dict.fromkeys(capture for config in configs for capture in _data_for(config, params))
    if any(key_of(o) == "model" and "glob(" in o for o in overrides) and not configs[0].capture:
        captures = dict.fromkeys(params.data)  # only Hydra knows which models it will pick
    for source in {params.data[capture].source for capture in captures}:
        if lack := lacking_stages(workspace, source):
            raise ConfigError(lack)
    name = check_name(configs[0].sweep or _default_name(overrides, sources), "sweep")

    with exclusive(workspace.root):
        reproduce(
            workspace,
            [a for capture in captures for a in data_addresses(capture, params.data[capture].source)],
        )
        settle(workspace, share_audio=True)
        write_document(
            workspace.sweeps / name / "sweep.json", FORMAT, FORMAT_VERSION, {"overrides": overrides}
        )
        for earlier in _attempts_folder(workspace, name).glob("*"):
            earlier.unlink()
        mend_store(workspace)
        tracker = Tracker(workspace.home, on_progress=warn)
        tracker.open_sweep(name)
        _launch(workspace, [*passed, *(o for o in overrides if key_of(o) != "sweep"), f"sweep='{name}'"])
        _conclude(workspace, name, tracker)


def _data_for(config: Config, params: Params) -> list[str]:
    """The captures or data sets that a combination is trained on."""
    source = config.task.source
    listing, names = SOURCES[source], list(params.data_of(source))
    if config.capture in params.data.keys() - names:
        raise ConfigError(
            f"A {config.task.name} model is trained on a {listing.noun}, which '{config.capture}' is not. "
            "Choose another with model=."
        )
    if config.capture:
        check_known(config.capture, names, listing.noun)
    if not names:
        remedy = ", or run `ampfit fit DRY WET`" if source == DEVICE else f", under `{listing.data}`"
        raise ConfigError(f"params.yaml lists no {listing.noun}. Add one there{remedy}.")
    return [config.capture] if config.capture else names


def _sources(workspace: Workspace, flags: Namespace) -> Sources:
    """--config-path starts from the script's folder, and --config-dir from the current one."""
    folder = (
        (workspace.root / "pipeline" / flags.config_path).resolve() if flags.config_path else workspace.conf
    )
    extra = Path(flags.config_dir).resolve() if flags.config_dir else None
    for path in filter(None, (folder, extra)):
        if not path.is_dir():
            raise ConfigError(f"{path}: there is no such folder. Check --config-path and --config-dir.")
    return Sources(folder, (flags.config_name or "config").removesuffix(".yaml"), extra)


def _launch(workspace: Workspace, arguments: Sequence[str]) -> None:
    flags = get_args_parser().parse_intermixed_args(arguments)
    absolute = ["--config-path", str(_sources(workspace, flags).folder)]
    before, sys.argv = sys.argv, ["train.py", *arguments, *absolute]
    # On a cluster without accounting, submitit warns at every poll, and then reads the results anyway.
    logging.getLogger("submitit").addFilter(lambda record: "Bypassing sacct" not in record.getMessage())
    try:
        with chdir(workspace.root):
            hydra.main(str(workspace.conf), "config", version_base="1.3")(run_job)()
    finally:
        sys.argv = before


def _combinations(overrides: Sequence[str]) -> list[list[str]]:
    """The grid that the overrides span. Of an interval, which only Optuna samples, just the ends."""
    choices = []
    for text in overrides:
        override = parse_override(text)
        key = override.get_key_element()
        if override.value_type == ValueType.GLOB_CHOICE_SWEEP:
            # Only Hydra can expand a glob, and the other overrides may rely on what it picks.
            return [
                [other for other in overrides if key_of(other) in ("capture", "sweep") and "," not in other]
            ]
        if override.is_interval_sweep():
            ends = (override.value().start, override.value().end)  # type: ignore[union-attr]
            choices.append([f"{key}={end}" for end in ends])
        elif override.is_sweep_override():
            choices.append(
                [f"{key}={value}" for value in islice(override.sweep_string_iterator(), MOST_CHECKED)]
            )
        else:
            choices.append([text])
    return [list(combination) for combination in islice(product(*choices), MOST_CHECKED)]


def _default_name(overrides: Sequence[str], sources: Sources) -> str:
    """The same command gives the same name, however it is launched, and so carries on."""
    recipe = sorted(override for override in overrides if is_recipe(override))
    words = [
        key_of(override).rpartition(".")[2]
        if parse_override(override).is_sweep_override()
        else override.partition("=")[2]
        for override in recipe
        if parse_override(override).is_sweep_override() or key_of(override) in ("model", "experiment")
    ]
    config = [] if sources.name == "config" else [sources.name]
    return f"{make_name('-'.join(config + words)[:50], 'sweep')}-{value_fingerprint(config + recipe)[:4]}"


def _conclude(workspace: Workspace, name: str, tracker: Tracker) -> None:
    runs, failures = [], []
    for attempt in sorted(
        _attempts_folder(workspace, name).glob("[!.]*"), key=lambda path: path.stat().st_mtime
    ):
        note = attempt.read_text(encoding="utf-8")
        if attempt.suffix == ".failed":
            failures.append(note)
        elif run := records.load_finished(RunFolders.inside(workspace.sweeps / name / note)):
            task = get_task(run.info.task)
            # Timed here, after every job has ended, and on one machine for the whole sweep.
            if not run.metrics.keys() >= set(task.headline):
                run.metrics.update(task.speed(run.folders))
                records.save_scores(run.folders, run.metrics)
            publish_run(tracker, run)
            runs.append(run)
    if runs:
        print(f"\n{format_table(run.row for run in runs).rstrip()}\n")
    for failure in failures:
        print(f"Failed: {failure}", file=sys.stderr)
    if not runs:
        raise TrainingError(f"No run of the sweep '{name}' finished. Mend the cause above, and run it again.")
    print(f"Sweep '{name}': {len(runs)} finished, {len(failures)} failed. Models are in sweeps/{name}/.")
    print(f"Keep one with `ampfit promote MODEL --sweep {name}{workspace.option()}`.")


def run_job(composed: DictConfig) -> float:
    """One combination, perhaps on another machine. Returns the geometric mean of its validation errors."""
    workspace, sweep = Workspace.at("."), str(composed.sweep)
    params = read_params(workspace.params)
    overrides = [str(override) for override in HydraConfig.get().overrides.task if is_recipe(override)]
    name = _model_name(workspace, sweep, overrides)
    if HydraConfig.get().job.config_name != "config" and "model" not in map(key_of, overrides):
        overrides.insert(0, f"model={HydraConfig.get().runtime.choices['model']}")  # for `ampfit promote`
    errors = []
    source = task_for(str(composed.model.get("family"))).source
    for capture in [str(composed.capture)] if composed.capture is not None else params.data_of(source):
        attempt = _attempts_folder(workspace, sweep) / value_fingerprint([capture, overrides])
        try:
            run = _run(workspace, params, checked(composed, "overrides"), capture, name, overrides)
            folder, error = run.folders.model.parent, run.metrics[run.info.objective]
            write_text(attempt.with_suffix(".done"), folder.relative_to(workspace.sweeps / sweep).as_posix())
        except Exception as failure:  # one bad run must not stop the rest
            if not isinstance(failure, AmpfitError):
                traceback.print_exc()
            print(f"{capture}/{name} failed. The sweep goes on.", file=sys.stderr)
            write_text(attempt.with_suffix(".failed"), f"{capture}/{name}: {failure}")
            error = math.inf
        errors.append(max(error, 1e-20))
    return statistics.geometric_mean(errors or [math.inf])


def _attempts_folder(workspace: Workspace, sweep: str) -> Path:
    """Where jobs leave word of how they ended, since launchers keep their results to themselves."""
    return workspace.sweeps / sweep / "hydra" / "attempts"


def is_recipe(override: str) -> bool:
    """False for the overrides that say only where and how a sweep runs."""
    key = key_of(override)
    return key not in ("capture", "sweep", "threads") and not key.startswith(("hydra.", "hydra/"))


def _run(
    workspace: Workspace, params: Params, config: Config, capture: str, name: str, overrides: list[str]
) -> FinishedRun:
    cpus = min(available_cpus(), int(os.environ.get("SLURM_CPUS_PER_TASK", sys.maxsize)))
    threads = config.threads or threads_for_each(int(HydraConfig.get().launcher.get("n_jobs", 1)), cpus)
    config, task = config.model_copy(update={"threads": threads}), config.task
    with threadpool_limits(threads):
        settings, data = _data(workspace, params, config, capture)
        model = ResolvedModel(name, config, tuple(overrides), model_files(workspace, config, "overrides"))
        plans: dict[str, Any] = model_plans(model, capture, params.data[capture], settings)
        key = pipeline.run_key(plans["train"], data.data_hash)
        folders = RunFolders.inside(workspace.sweeps / str(config.sweep) / capture / f"{name}-{key[:6]}")
        is_exported = "export" not in plans or any(folders.exports.glob("*.json"))
        if (run := records.load_finished(folders)) and is_exported:
            print(f"{capture}/{name}: finished before")
            return run
        tracker = Tracker(workspace.home, on_progress=warn)
        cell = pipeline.Cell(
            workspace, task, data, folders, plans["circumstances"], tracker, str(config.sweep)
        )
        with tracker.failing(pipeline.describe(cell, plans["train"])):
            for stage in model_stages(task.source):
                pipeline.WORK[stage.name](cell, plans[stage.name])
        publish_run(tracker, run := pipeline.finished(cell, capture, name))
    return run


def _data(workspace: Workspace, params: Params, config: Config, capture: str) -> tuple[CaptureSettings, Any]:
    """What DVC prepared, unless the job asks for it to be read, aligned or split another way."""
    composer, entry = Composer(workspace.conf, params), params.data[capture]
    own = entry.settings(composer.shared, capture)
    wanted = with_changes(own, composer.capture_changes(config, HydraConfig.get().overrides.task))
    if (wanted.ingest, wanted.align, wanted.split) == (own.ingest, own.align, own.split):
        return wanted, records.load_data(workspace, capture)
    folders = workspace.data_folders(capture) if wanted.ingest == own.ingest else None
    return wanted, get_source(entry.source).prepare(entry.signals, wanted, workspace.home, folders)


def threads_for_each(jobs: int, cpus: int) -> int:
    """A negative count of jobs is joblib's: -1 is one for every CPU, -2 is one fewer."""
    return max(1, cpus // max(1, jobs if jobs > 0 else cpus + 1 + jobs))


def _model_name(workspace: Workspace, sweep: str, overrides: list[str]) -> str:
    """The preset, and what sets this run apart from the sweep's others: lstm_hidden32."""
    fixed = read_document(workspace.sweeps / sweep / "sweep.json", FORMAT, FORMAT_VERSION)["overrides"]
    constant = {key_of(text) for text in fixed if not parse_override(text).is_sweep_override()}
    words = [str(HydraConfig.get().runtime.choices["model"])]
    for override in overrides:
        if (key := key_of(override)) not in {"model", *constant}:
            value = parse_override(override).value()
            text = f"{value:.3g}" if isinstance(value, float) else str(value)
            words.append(
                key.rpartition(".")[2] + ("" if text[:1].isdigit() else "_") + text.replace("-", "m")
            )
    return make_name("_".join(words), "model")
