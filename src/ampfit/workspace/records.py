"""What a run leaves on disk beside its model: enough to tell MLflow everything, at any later time."""

import csv
import io
import json
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from ampfit.evaluation.evaluate import Evaluation, load_evaluation, save_evaluation
from ampfit.evaluation.ranking import Row
from ampfit.files import read_document, write_document, write_text
from ampfit.tracking.info import RunInfo
from ampfit.training.job import CurvePoint, Trained
from ampfit.workspace.data import DATA_FORMAT, data_file
from ampfit.workspace.layout import RunFolders, Workspace

RUN_FORMAT, SCORED_FORMAT, FORMAT_VERSION = "ampfit-run", "ampfit-scored", 1
CURVE_COLUMNS = ("step", "seconds", "train_loss", "validation_esr", "learning_rate")  # dvc.yaml plots them


@dataclass(frozen=True)
class TrainingRecord:
    info: RunInfo
    metrics: dict[str, float]
    curve: tuple[CurvePoint, ...]


@dataclass(frozen=True)
class FinishedRun:
    info: RunInfo
    curve: tuple[CurvePoint, ...]
    evaluation: Evaluation
    folders: RunFolders

    def export_listing(self) -> dict[str, Any]:
        """What export.json says; nothing before the export."""
        path = self.folders.exports / "export.json"
        return dict(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else {}

    def row(self) -> Row:
        info = self.info
        return Row(info.capture, info.model, info.data_hash, self.evaluation.metrics, info.sweep)


def save_training(folders: RunFolders, info: RunInfo, trained: Trained) -> None:
    table = io.StringIO()
    csv.writer(table).writerows([CURVE_COLUMNS, *map(astuple, trained.curve)])
    write_text(folders.training / "curve.csv", table.getvalue())
    metrics = (
        {"training_seconds": trained.seconds, "training_steps": trained.steps} if trained.backend else {}
    )
    body = {"info": info.model_dump(mode="json"), "metrics": metrics, "backend": trained.backend}
    write_document(folders.training / "run.json", RUN_FORMAT, FORMAT_VERSION, body)


def load_training(folders: RunFolders) -> TrainingRecord:
    document = read_document(folders.training / "run.json", RUN_FORMAT, FORMAT_VERSION)
    with (folders.training / "curve.csv").open(encoding="utf-8", newline="") as file:
        curve = tuple(CurvePoint(int(step), *map(float, rest)) for step, *rest in list(csv.reader(file))[1:])
    return TrainingRecord(RunInfo(**document["info"]), document["metrics"], curve)


def save_scores(folders: RunFolders, key: str, evaluation: Evaluation, sample_rate: int) -> None:
    save_evaluation(evaluation, folders.results, sample_rate)
    write_document(_scored_file(folders), SCORED_FORMAT, FORMAT_VERSION, {"key": key})


def load_finished(folders: RunFolders) -> FinishedRun | None:
    """None unless these very weights have been scored."""
    if not (_scored_file(folders).exists() and (folders.training / "run.json").exists()):
        return None
    record = load_training(folders)
    if read_document(_scored_file(folders), SCORED_FORMAT, FORMAT_VERSION)["key"] != record.info.key:
        return None
    return FinishedRun(record.info, record.curve, load_evaluation(folders.results), folders)


def current_runs(workspace: Workspace, capture: str, models: tuple[str, ...]) -> list[FinishedRun]:
    """Those of `models` that are finished on the capture as it is now. `ampfit fit` trains only some."""
    if not data_file(workspace, capture).exists():
        return []
    data_hash = read_document(data_file(workspace, capture), DATA_FORMAT, FORMAT_VERSION)["hash"]
    runs = (load_finished(workspace.run_folders(capture, model)) for model in models)
    return [run for run in runs if run and run.info.data_hash == data_hash]


def _scored_file(folders: RunFolders) -> Path:
    return folders.results / "scored.json"
