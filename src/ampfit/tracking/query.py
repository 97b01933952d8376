"""Reads finished runs back from MLflow, and writes nothing there."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import yaml

from ampfit.config.yaml_text import check_yaml_limits
from ampfit.evaluation.ranking import SEED_KEY, Row
from ampfit.tracking.database import experiment_name, local_database, open_database
from ampfit.tracking.info import TRAINED_ON, own_tags, recipe_hash, tag
from ampfit.tracking.store import Store, connect, result_metrics, run_artifacts, tracking_errors, using_mlflow

_COMPLETE_RUNS = """
    SELECT run_uuid FROM runs JOIN experiments USING (experiment_id) JOIN tags USING (run_uuid)
    WHERE experiments.name = :experiment AND runs.lifecycle_stage = 'active'
        AND key = :complete AND value = 'true'
    ORDER BY start_time DESC, run_uuid
"""


class _LoggedRun(NamedTuple):
    run_id: str
    tags: dict[str, str]
    params: dict[str, str]
    metrics: dict[str, float]


def finished_rows(home: Path, sweep: str | None = None) -> list[Row]:
    """One row for each distinct result, oldest first. `Row.overrides` is quoted as for a shell."""
    database = local_database(home)
    with tracking_errors(home):
        runs = list(_runs_in_file(database) if database else _runs_on_server(home))
    rows: dict[tuple[str, str, str], Row] = {}
    for run in runs:
        own = own_tags(run.tags)
        if sweep in (None, own.get("sweep")):
            row = Row(
                capture=own["capture"],
                model=own["model"],
                data_hash=own["data_hash"],
                metrics=result_metrics(run.metrics),
                sweep=own.get("sweep", ""),
                run_id=run.run_id,
                overrides=shlex.join(json.loads(own["overrides"])),
                objective=own.get("objective", Row.objective),
                task=own.get("task", Row.task),
                trained_on=run.params.get(TRAINED_ON, ""),
                recipe=own.get("recipe") or recipe_hash(run.params, own["code_version"]),
                seed=run.params.get(SEED_KEY, ""),
            )
            rows.setdefault((row.capture, row.model, own["key"]), row)
    return list(reversed(rows.values()))


def logged_settings(home: Path, run_id: str) -> dict[str, Any]:
    with using_mlflow(home), TemporaryDirectory() as folder:
        client = connect(home)
        path = run_artifacts(client, client.get_run(run_id)).download_artifacts("config.yaml", folder)
        check_yaml_limits(Path(path))
        return dict(yaml.safe_load(Path(path).read_text(encoding="utf-8")))


def _runs_on_server(home: Path) -> list[_LoggedRun]:
    """Newest first."""
    with using_mlflow(home):
        client = connect(home)
        if (experiment := client.get_experiment_by_name(experiment_name())) is None:
            return []
        runs = Store(client, experiment.experiment_id).search(f"tags.`{tag('complete')}` = 'true'")
        return [_LoggedRun(run.info.run_id, run.data.tags, run.data.params, run.data.metrics) for run in runs]


def _runs_in_file(database: Path) -> Iterator[_LoggedRun]:
    """Newest first. MLflow's client would upgrade an older schema, or refuse it, so this reads the tables.

    They have had these columns since MLflow 1.3.
    """
    if not database.exists():
        return
    with open_database(database) as connection:

        def values(table: str, run_id: str) -> dict[str, Any]:
            return dict(connection.execute(f"SELECT key, value FROM {table} WHERE run_uuid = ?", [run_id]))

        names = {"experiment": experiment_name(), "complete": tag("complete")}
        for (run_id,) in connection.execute(_COMPLETE_RUNS, names).fetchall():
            yield _LoggedRun(
                run_id, values("tags", run_id), values("params", run_id), values("latest_metrics", run_id)
            )
