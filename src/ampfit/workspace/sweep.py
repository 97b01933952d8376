"""A Hydra run or multirun: check it, update its data, launch it, then time and compare the models."""

import logging
import sys
from collections.abc import Sequence
from contextlib import chdir
from dataclasses import replace
from itertools import product

import hydra
from hydra.core.override_parser.types import ValueType

from ampfit.audio.files import read_info
from ampfit.config.names import check_name, make_name
from ampfit.errors import ConfigError, TrainingError
from ampfit.evaluation.evaluate import times_real_time
from ampfit.files import write_document
from ampfit.models.model import load_model
from ampfit.report.table import format_table
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.composition import Composer, key_of, parse_override
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.graph import data_stages, reproduce
from ampfit.workspace.layout import RunFolders, Workspace
from ampfit.workspace.params import check_known, read_params
from ampfit.workspace.publishing import publish_run
from ampfit.workspace.records import FinishedRun, load_finished, save_scores
from ampfit.workspace.sweep_job import FORMAT, FORMAT_VERSION, attempts_folder, is_recipe, run_job

MULTIRUN_FLAGS = ("--multirun", "-m")
MOST_CHECKED = 200  # beyond this many combinations, each is checked when its turn comes


def run_hydra(workspace: Workspace, arguments: Sequence[str]) -> None:
    params = read_params(workspace.params)
    composer = Composer(workspace.conf, params)
    composer.register()
    if any(argument.startswith("-") and argument not in MULTIRUN_FLAGS for argument in arguments):
        return _launch(workspace, arguments)  # --help, --cfg and the like train nothing

    overrides = composer.with_presets([argument for argument in arguments if argument not in MULTIRUN_FLAGS])
    configs = [composer.compose(combination, "overrides") for combination in _combinations(overrides)]
    captures = list(
        dict.fromkeys(
            c for config in configs for c in ([config.capture] if config.capture else params.captures)
        )
    )
    for capture in captures:
        check_known(capture, params.captures, "capture")
    if not captures:
        raise ConfigError("params.yaml lists no capture. Add one there, or run `ampfit fit DRY WET`.")
    name = check_name(configs[0].sweep or _default_name(overrides), "sweep")

    reproduce(workspace, [stage for capture in captures for stage in data_stages(capture)])
    write_document(workspace.sweeps / name / "sweep.json", FORMAT, FORMAT_VERSION, {"overrides": overrides})
    for earlier in attempts_folder(workspace, name).glob("*"):
        earlier.unlink()
    tracker = Tracker(workspace.home)
    tracker.open_sweep(name)
    flags = [argument for argument in arguments if argument in MULTIRUN_FLAGS]
    _launch(workspace, [*flags, *(o for o in overrides if key_of(o) != "sweep"), f"sweep='{name}'"])
    _conclude(workspace, name, tracker)


def _launch(workspace: Workspace, arguments: Sequence[str]) -> None:
    before, sys.argv = sys.argv, ["train.py", *arguments]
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
        if override.value_type == ValueType.GLOB_CHOICE_SWEEP:
            # Only Hydra can expand a glob, and the other overrides may rely on what it picks.
            return [
                [other for other in overrides if key_of(other) in ("capture", "sweep") and "," not in other]
            ]
        if override.is_interval_sweep():
            ends = (override.value().start, override.value().end)  # type: ignore[union-attr]
            choices.append([f"{override.get_key_element()}={end}" for end in ends])
        elif override.is_sweep_override():
            choices.append(
                [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
            )
        else:
            choices.append([text])
    return [list(combination) for combination, _ in zip(product(*choices), range(MOST_CHECKED), strict=False)]


def _default_name(overrides: Sequence[str]) -> str:
    """The same command gives the same name, however it is launched, and so carries on."""
    recipe = sorted(override for override in overrides if is_recipe(override))
    words = [
        key_of(override).rpartition(".")[2]
        if parse_override(override).is_sweep_override()
        else override.partition("=")[2]
        for override in recipe
        if parse_override(override).is_sweep_override() or key_of(override) in ("model", "experiment")
    ]
    return f"{make_name('-'.join(words)[:50], 'sweep')}-{value_fingerprint(recipe)[:4]}"


def _conclude(workspace: Workspace, name: str, tracker: Tracker) -> None:
    runs, failures = [], []
    for attempt in sorted(
        attempts_folder(workspace, name).glob("[!.]*"), key=lambda path: path.stat().st_mtime
    ):
        note = attempt.read_text(encoding="utf-8")
        if attempt.suffix == ".failed":
            failures.append(note)
        elif run := load_finished(RunFolders.inside(workspace.sweeps / name / note)):
            runs.append(_timed(run))
            publish_run(tracker, runs[-1])
    if runs:
        print(f"\n{format_table([run.row() for run in runs]).rstrip()}\n")
    for failure in failures:
        print(f"Failed: {failure}", file=sys.stderr)
    if not runs:
        raise TrainingError(f"No run of the sweep '{name}' finished. Mend the cause above, and run it again.")
    print(f"Sweep '{name}': {len(runs)} finished, {len(failures)} failed. Models are in sweeps/{name}/.")
    print(f"Keep one with `ampfit promote MODEL --sweep {name}{workspace.option()}`.")


def _timed(run: FinishedRun) -> FinishedRun:
    """Playing is timed here, after every job has ended, and on one machine for the whole sweep."""
    if "times_real_time" in run.evaluation.metrics:
        return run
    model = load_model(run.folders.model)
    evaluation = replace(
        run.evaluation, metrics={**run.evaluation.metrics, "times_real_time": times_real_time(model)}
    )
    save_scores(run.folders, run.info.key, evaluation, read_info(run.folders.results / "wet.wav").sample_rate)
    return replace(run, evaluation=evaluation)
