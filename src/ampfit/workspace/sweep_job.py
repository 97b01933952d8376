"""One job of a sweep. It may run in another process, or on another machine."""

import math
import os
import statistics
import sys
import traceback
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from ampfit.capture.align.alignment import align
from ampfit.config.names import make_name
from ampfit.config.project import CaptureSettings
from ampfit.config.runtime import Runtime
from ampfit.errors import AmpfitError
from ampfit.files import read_document, write_text
from ampfit.kernels.threads import available_cpus
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.composition import Composer, Config, checked, key_of, parse_override, with_changes
from ampfit.workspace.data import Prepared, load_prepared
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.layout import RunFolders, Workspace
from ampfit.workspace.params import Params, read_params
from ampfit.workspace.publishing import publish_run
from ampfit.workspace.records import load_finished
from ampfit.workspace.resolved import Circumstances
from ampfit.workspace.stages import configure, evaluate, export, ingest, split, train

FORMAT, FORMAT_VERSION = "ampfit-sweep", 1


def run_job(composed: DictConfig) -> float:
    """Returns what a sweeper should minimise: validation ESR, as a geometric mean over the captures."""
    workspace, sweep = Workspace.at("."), str(composed.sweep)
    params = read_params(workspace.params)
    overrides = [str(override) for override in HydraConfig.get().overrides.task if is_recipe(override)]
    name = _model_name(workspace, sweep, overrides)
    errors = []
    for capture in [str(composed.capture)] if composed.capture is not None else params.captures:
        attempt = attempts_folder(workspace, sweep) / value_fingerprint([capture, overrides])
        try:
            folder, error = _run(workspace, params, checked(composed, "overrides"), capture, name, overrides)
            write_text(attempt.with_suffix(".done"), folder.relative_to(workspace.sweeps / sweep).as_posix())
        except Exception as failure:  # one bad run must not stop the rest
            if not isinstance(failure, AmpfitError):
                traceback.print_exc()
            print(f"{capture}/{name} failed. The sweep goes on.", file=sys.stderr)
            write_text(attempt.with_suffix(".failed"), f"{capture}/{name}: {failure}")
            error = math.inf
        errors.append(max(error, 1e-20))
    return statistics.geometric_mean(errors)


def attempts_folder(workspace: Workspace, sweep: str) -> Path:
    """Where jobs leave word of how they ended, since launchers keep their results to themselves."""
    return workspace.sweeps / sweep / "hydra" / "attempts"


def is_recipe(override: str) -> bool:
    """False for the overrides that say only where and how a sweep runs."""
    return key_of(override) not in ("capture", "sweep", "threads") and not key_of(override).startswith(
        ("hydra.", "hydra/")
    )


def _run(
    workspace: Workspace, params: Params, config: Config, capture: str, name: str, overrides: list[str]
) -> tuple[Path, float]:
    runtime = _share_of_cores(configure.runtime_of(config))
    with threadpool_limits(runtime.threads):
        settings, data = _data(workspace, params, config, capture, overrides)
        plan = configure.train_plan(workspace, capture, name, config)
        circumstances = Circumstances(runtime=runtime, overrides=tuple(overrides), capture=settings)
        info = train.describe(plan, circumstances, data.data_hash, str(config.sweep))
        folder = workspace.sweeps / info.sweep / capture / f"{name}-{info.key[:6]}"
        folders = RunFolders.inside(folder)
        run = load_finished(folders)
        if run and run.export_listing():
            print(f"{capture}/{name}: finished before")
        else:
            tracker = Tracker(workspace.home)
            train.train(workspace, plan, circumstances, info, data, folders, tracker)
            with tracker.failing(info):
                run = evaluate.score(folders, data, timed=False)
                export.export(run, data.parts, settings.gear, config.export)
            publish_run(tracker, run)
    return folder, run.evaluation.metrics["validation_esr"]


def _data(
    workspace: Workspace, params: Params, config: Config, capture: str, overrides: list[str]
) -> tuple[CaptureSettings, Prepared]:
    """What DVC prepared, unless the overrides ask for it to be read, aligned or split another way."""
    composer, entry = Composer(workspace.conf, params), params.captures[capture]
    own = entry.settings(composer.shared, capture)
    wanted = with_changes(own, composer.capture_changes(config, overrides))
    data = load_prepared(workspace, capture)
    if (wanted.ingest, wanted.align) != (own.ingest, own.align):
        aligned = align(ingest.read_signals(entry.signals, wanted.ingest, workspace.home), wanted.align)
        return wanted, split.prepare(aligned, wanted.split)
    return wanted, data if wanted.split == own.split else split.prepare(data.capture, wanted.split)


def _share_of_cores(runtime: Runtime) -> Runtime:
    cpus = min(available_cpus(), int(os.environ.get("SLURM_CPUS_PER_TASK", sys.maxsize)))
    jobs = int(HydraConfig.get().launcher.get("n_jobs", 1))
    return runtime.model_copy(update={"threads": runtime.threads or threads_for_each(jobs, cpus)})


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
