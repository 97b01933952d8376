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

from ampfit.api.composition import Sources, with_changes
from ampfit.comparison import format_table
from ampfit.config.names import check_name, make_name
from ampfit.config.overrides import as_typed, key_of, model_name, parse_override
from ampfit.config.project import CaptureSettings
from ampfit.errors import AmpfitError, ConfigError, TrainingError
from ampfit.files import read_document, remove, write_document, write_text
from ampfit.folders import RunFolders
from ampfit.kernels.threads import available_cpus
from ampfit.progress import OnProgress, Progress
from ampfit.task import FinishedRun
from ampfit.terminal import Terminal
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import records, stages
from ampfit.workspace.configure import AnyConfig, PlannedModel, composer_for, model_files, model_plans
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.graph import open_graph
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.params import Params, check_known, read_params
from ampfit.workspace.reading import mend_store
from ampfit.workspace.run_log import log_run
from ampfit.workspace.tasks import DEVICE, LISTINGS, get_task, task_for

FORMAT, FORMAT_VERSION = "ampfit-sweep", 1
MOST_CHECKED = 200  # beyond this many combinations, each is checked when its turn comes


def run_hydra(folder: Path, arguments: Sequence[str], on_progress: OnProgress) -> None:
    """`arguments` are those of any Hydra application: its flags, and overrides."""
    workspace, parser = open_workspace(folder, on_progress), get_args_parser()
    parser.prog = "train.py"
    flags = parser.parse_intermixed_args(arguments)
    sources, params = _sources(workspace, flags), read_params(workspace.params)
    composer = composer_for(sources, params)
    composer.register()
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
    name = check_name(configs[0].sweep or _default_name(overrides, sources), "sweep")

    with exclusive(workspace.root, on_progress):
        with open_graph(workspace, on_progress) as graph:
            graph.configure()
            graph.prepare(list(captures))
        write_document(
            workspace.sweeps / name / "sweep.json", FORMAT, FORMAT_VERSION, {"overrides": overrides}
        )
        remove(_attempts_folder(workspace, name))
        mend_store(workspace, on_progress)
        tracker = Tracker(workspace.home, on_progress=on_progress)
        tracker.open_sweep(name)
        _launch(workspace, [*passed, *(o for o in overrides if key_of(o) != "sweep"), f"sweep='{name}'"])
        _time_and_compare(workspace, name, tracker, on_progress)


def _data_for(config: AnyConfig, params: Params) -> list[str]:
    """The captures or data sets that a combination is trained on."""
    listing, names = LISTINGS[config.task.listing], list(params.data_of(config.task.listing))
    if config.capture in params.data.keys() - names:
        raise ConfigError(
            f"A {config.task.name} model is trained on a {listing.noun}, which '{config.capture}' is not. "
            "Choose another with model=."
        )
    if config.capture:
        check_known(config.capture, names, listing.noun)
    if not names:
        remedy = (
            ", or run `ampfit fit DRY WET`" if config.task.listing == DEVICE else f", under `{listing.data}`"
        )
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


def _time_and_compare(workspace: Workspace, name: str, tracker: Tracker, on_progress: OnProgress) -> None:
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
            log_run(tracker, run)
            runs.append(run)
    if runs:
        on_progress(Progress("", f"\n{format_table(run.row for run in runs).rstrip()}\n"))
    for failure in failures:
        on_progress(Progress("Failed", failure, is_warning=True))
    if not runs:
        raise TrainingError(f"No run of the sweep '{name}' finished. Mend the cause above, and run it again.")
    ending = (
        f"{len(runs)} finished, {len(failures)} failed. Models are in sweeps/{name}/.\n"
        f"Keep one with `ampfit promote MODEL --sweep {name}{workspace.option()}`."
    )
    on_progress(Progress(f"Sweep '{name}'", ending))


def run_job(composed: DictConfig) -> float:
    """One combination. Returns the geometric mean of its validation errors.

    It may be a process of its own on another machine, so it is a front end, and prints.
    """
    workspace, sweep = Workspace.at("."), str(composed.sweep)
    params = read_params(workspace.params)
    overrides, errors = _job_overrides(), []
    name, listing = (
        _model_name(workspace, sweep, overrides),
        task_for(str(composed.model.get("family"))).listing,
    )
    for capture in [str(composed.capture)] if composed.capture is not None else params.data_of(listing):
        attempt = _attempts_folder(workspace, sweep) / value_fingerprint([capture, overrides])
        try:
            config = composer_for(workspace.conf, params).checked(composed, "overrides")
            with Terminal() as terminal:
                run = _run(workspace, params, config, capture, name, terminal)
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
    workspace: Workspace, params: Params, config: AnyConfig, capture: str, name: str, on_progress: OnProgress
) -> FinishedRun:
    cpus = min(available_cpus(), int(os.environ.get("SLURM_CPUS_PER_TASK", sys.maxsize)))
    threads = config.threads or threads_for_each(int(HydraConfig.get().launcher.get("n_jobs", 1)), cpus)
    config, task = config.model_copy(update={"threads": threads}), config.task
    with threadpool_limits(threads):
        settings, data = _data(workspace, params, config, capture)
        model = PlannedModel(
            name, config, tuple(_job_overrides()), model_files(workspace, config, "overrides")
        )
        plans: dict[str, Any] = model_plans(model, capture, params.data[capture], settings)
        key, parent = plans["train"].key(data.data_hash), workspace.sweeps / str(config.sweep) / capture
        for folders in map(RunFolders.inside, parent.glob(f"{name}-*")):
            is_exported = "export" not in plans or any(folders.exports.glob("*.json"))
            if records.is_trained(folders, key) and is_exported and (done := records.load_finished(folders)):
                on_progress(Progress(f"{capture}/{name}", "finished before"))
                return done
        folders = RunFolders.inside(parent / f"{name}-{key[:6]}")
        tracker = Tracker(workspace.home, on_progress=on_progress)
        run = stages.Run(
            workspace, task, data, folders, folders, plans["context"], tracker, str(config.sweep)
        )
        with tracker.failing(stages.run_info(run, plans["train"])):
            for stage in LISTINGS[task.listing].model_stages:
                stages.STAGES[stage][1](run, plans[stage], on_progress)
        log_run(tracker, done := stages.finished(run, plans["train"]))
    return done


def _job_overrides() -> list[str]:
    """Those that `ampfit promote` needs to repeat this job's recipe."""
    job = HydraConfig.get()
    overrides = [str(override) for override in job.overrides.task if is_recipe(override)]
    is_implied = job.job.config_name != "config" and "model" not in map(key_of, overrides)
    return [*[f"model={job.runtime.choices['model']}"] * is_implied, *overrides]


def _data(
    workspace: Workspace, params: Params, config: AnyConfig, capture: str
) -> tuple[CaptureSettings, Any]:
    """What DVC prepared, unless the job asks for it to be read, aligned or split another way."""
    composer, entry = composer_for(workspace.conf, params), params.data[capture]
    own = entry.settings(composer.shared, capture)
    wanted = with_changes(own, composer.capture_changes(config, HydraConfig.get().overrides.task))
    if (wanted.ingest, wanted.align, wanted.split) == (own.ingest, own.align, own.split):
        return wanted, records.load_data(workspace, capture)
    folders = workspace.data_folders(capture) if wanted.ingest == own.ingest else None
    return wanted, LISTINGS[entry.listing].task.prepare(entry.signals, wanted, workspace.home, folders)


def threads_for_each(jobs: int, cpus: int) -> int:
    """A negative count of jobs is joblib's: -1 is one for every CPU, -2 is one fewer."""
    return max(1, cpus // max(1, jobs if jobs > 0 else cpus + 1 + jobs))


def _model_name(workspace: Workspace, sweep: str, overrides: list[str]) -> str:
    """The preset and the swept values, as in lstm_hidden32."""
    fixed = read_document(workspace.sweeps / sweep / "sweep.json", FORMAT, FORMAT_VERSION)["overrides"]
    constant = {key_of(text) for text in fixed if not parse_override(text).is_sweep_override()}
    swept = [override for override in overrides if key_of(override) not in {"model", *constant}]
    return model_name(str(HydraConfig.get().runtime.choices["model"]), swept)
