"""What a run leaves on disk beside its model: enough to tell MLflow everything, at any later time.

Every stage asks the first few questions, so pydantic is imported only for the rest.
"""

import csv
import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document, write_text
from ampfit.tasks.task import RUN_FORMAT, FinishedRun, RunFolders, Training
from ampfit.workspace.layout import Workspace

if TYPE_CHECKING:
    from ampfit.tracking.info import RunInfo

_SCORED, _DATA, _EVALUATION = ("ampfit-scored", 1), ("ampfit-data", 1), ("ampfit-evaluation", 1)


def current_data_hash(workspace: Workspace, capture: str) -> str:
    """Empty until the capture has been split."""
    with suppress(FormatError):
        return str(read_document(workspace.built("split", capture, "data.json"), *_DATA).get("hash", ""))
    return ""


def stored_info(folders: RunFolders) -> dict[str, Any]:
    """A RunInfo as plain values. Empty before training."""
    with suppress(FormatError):
        return dict(read_document(folders.training / "run.json", *RUN_FORMAT).get("info", {}))
    return {}


def is_scored(folders: RunFolders) -> bool:
    """Whether the results are those of these very weights."""
    with suppress(FormatError):
        scored = read_document(folders.results / "scored.json", *_SCORED)
        return bool(scored.get("key") == stored_info(folders).get("key", ""))
    return False


def save_data_hash(workspace: Workspace, capture: str, data_hash: str) -> None:
    write_document(workspace.built("split", capture, "data.json"), *_DATA, {"hash": data_hash})


def load_data(workspace: Workspace, capture: str) -> Any:
    """The capture's data, as its source has it."""
    from ampfit.workspace.plans import source_of

    if not (data_hash := current_data_hash(workspace, capture)):
        raise ConfigError(f"'{capture}' has not been prepared. Run `dvc repro`.")
    return source_of(workspace, capture).load(workspace.data_folders(capture), data_hash)


def save_training(folders: RunFolders, info: "RunInfo", trained: Training) -> None:
    table, header = io.StringIO(), ("step", "seconds", "train_loss", info.curve, "learning_rate")
    csv.writer(table).writerows([header, *map(astuple, trained.curve)])
    write_text(folders.training / "curve.csv", table.getvalue())
    metrics = (
        {"training_seconds": trained.seconds, "training_steps": trained.steps} if trained.backend else {}
    )
    body = {"info": info.model_dump(mode="json"), "metrics": metrics, "backend": trained.backend}
    write_document(folders.training / "run.json", *RUN_FORMAT, body)


def save_left_out(folders: RunFolders, curve: str) -> None:
    """DVC wants every output, even of a model that its data cannot train."""
    folders.model.mkdir(parents=True, exist_ok=True)
    write_text(folders.training / "curve.csv", f"step,{curve}\n")
    write_document(folders.training / "run.json", *RUN_FORMAT, {"left_out": True})


def is_left_out(folders: RunFolders) -> bool:
    return "left_out" in read_document(folders.training / "run.json", *RUN_FORMAT)


def save_scores(folders: RunFolders, metrics: Mapping[str, float]) -> None:
    """Add to what the task has put in evaluation.json, and mark the results as whole."""
    run, path = read_document(folders.training / "run.json", *RUN_FORMAT), folders.results / "evaluation.json"
    document = read_document(path, *_EVALUATION) if path.exists() else {}
    write_document(path, *_EVALUATION, document | {"metrics": {**metrics, **run["metrics"]}})
    write_document(folders.results / "scored.json", *_SCORED, {"key": run["info"]["key"]})


def load_finished(folders: RunFolders) -> FinishedRun | None:
    """None unless these very weights have been scored, and the record is whole."""
    from ampfit.tracking.info import RunInfo
    from ampfit.training.job import CurvePoint

    if not is_scored(folders):
        return None
    try:
        with (folders.training / "curve.csv").open(encoding="utf-8", newline="") as file:
            _, *rows = csv.reader(file)
        curve = tuple(CurvePoint(int(step), *map(float, rest)) for step, *rest in rows)
        metrics = read_document(folders.results / "evaluation.json", *_EVALUATION)["metrics"]
        return FinishedRun(RunInfo(**stored_info(folders)), curve, dict(metrics), folders)
    except (FormatError, OSError, ValueError, TypeError, KeyError):
        return None


def current_runs(workspace: Workspace, capture: str, models: Iterable[str]) -> list[FinishedRun]:
    """Those of `models` that are finished on the capture as it is now. `ampfit fit` trains only some."""
    data_hash = current_data_hash(workspace, capture)
    runs = (load_finished(workspace.run_folders(capture, model)) for model in models)
    return [run for run in runs if run and run.info.data_hash == data_hash]
