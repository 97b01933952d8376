"""Reads finished runs back from MLflow."""

import json
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from ampfit.config.yaml_text import check_yaml_limits
from ampfit.evaluation.ranking import Row
from ampfit.tracking.database import experiment_name, local_database
from ampfit.tracking.info import TRAINED_ON, tag
from ampfit.tracking.store import connect, open_store, result_metrics, tracking_errors


def finished_rows(home: Path, capture: str | None = None, sweep: str | None = None) -> list[Row]:
    """One row for each distinct result, oldest first. `Row.overrides` is quoted as for a shell."""
    database = local_database(home)
    if database and not database.exists():
        return []
    rows: dict[tuple[str, str, str], Row] = {}
    with tracking_errors(home):
        if connect(home).get_experiment_by_name(experiment_name()) is None:  # reading makes none
            return []
        for run in open_store(home).search(f"tags.`{tag('complete')}` = 'true'"):
            own = {name.removeprefix(tag("")): value for name, value in run.data.tags.items()}
            if capture in (None, own["capture"]) and sweep in (None, own.get("sweep")):
                row = Row(
                    capture=own["capture"],
                    model=own["model"],
                    data_hash=own["data_hash"],
                    metrics=result_metrics(run),
                    sweep=own.get("sweep", ""),
                    run_id=run.info.run_id,
                    overrides=shlex.join(json.loads(own["overrides"])),
                    objective=own.get("objective", Row.objective),
                    task=own.get("task", Row.task),
                    trained_on=run.data.params.get(TRAINED_ON, ""),
                )
                rows.setdefault((row.capture, row.model, own["key"]), row)
    return list(reversed(rows.values()))


def logged_settings(home: Path, run_id: str) -> dict[str, Any]:
    with tracking_errors(home), TemporaryDirectory() as folder:
        path = connect(home).download_artifacts(run_id, "config.yaml", folder)
        check_yaml_limits(Path(path))
        return dict(yaml.safe_load(Path(path).read_text(encoding="utf-8")))
