"""What a run leaves on disk beside its model: enough to tell MLflow everything, at any later time."""

import csv
import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import astuple
from typing import Any

from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document, write_text
from ampfit.folders import RunFolders
from ampfit.task import FinishedRun, Training
from ampfit.tracking.info import RunInfo
from ampfit.training.job import CurvePoint
from ampfit.workspace.fingerprints import file_fingerprint, read_note
from ampfit.workspace.layout import Workspace
from ampfit.workspace.plans import listing_of

RUN_FORMAT = "ampfit-run", 3
_SCORED, _DATA, _EVALUATION = ("ampfit-scored", 1), ("ampfit-data", 1), ("ampfit-evaluation", 1)
_EXPORTED = ".exported.json"  # hidden files are not published


def data_hash(workspace: Workspace, capture: str) -> str:
    """Empty until the capture has been split."""
    with suppress(FormatError):
        return str(read_document(workspace.built("split", capture, "data.json"), *_DATA).get("hash", ""))
    return ""


def save_data_hash(workspace: Workspace, capture: str, value: str) -> None:
    write_document(workspace.built("split", capture, "data.json"), *_DATA, {"hash": value})


def replaced_data(workspace: Workspace) -> dict[str, set[str]]:
    """For each capture, the data hashes of recordings that others have replaced."""
    note = read_note(workspace.home / ".ampfit" / "replaced.json")
    return {name: set(hashes) - {data_hash(workspace, name)} for name, hashes in note.items()}


def load_data(workspace: Workspace, capture: str) -> Any:
    """The capture's data, as its task has it."""
    if not (value := data_hash(workspace, capture)):
        raise ConfigError(f"'{capture}' has not been prepared. Run `dvc repro`.")
    return listing_of(workspace, capture).task.load(workspace.data_folders(capture), value)


def stored_run(folders: RunFolders) -> dict[str, Any]:
    """run.json, or nothing before training. `inputs` is its run key, `weights` a fingerprint."""
    with suppress(FormatError):
        return read_document(folders.training / "run.json", *RUN_FORMAT)
    return {}


def stored_info(folders: RunFolders) -> dict[str, Any]:
    """A RunInfo as plain values. Empty before training."""
    return dict(stored_run(folders).get("info", {}))


def weights_fingerprint(folders: RunFolders) -> str:
    """Empty if there is no model."""
    files = (folders.model / name for name in ("model.json", "weights.safetensors"))
    return "".join(file_fingerprint(file) for file in files if file.is_file())


def is_trained(folders: RunFolders, key: str = "") -> bool:
    """Whether the model is there as it was trained, and under this run key if one is given."""
    run = stored_run(folders)
    return run.get("weights") == weights_fingerprint(folders) and key in ("", run["inputs"])


def is_scored(folders: RunFolders) -> bool:
    return _is_marked(folders, "results", "scored.json")


def is_exported(folders: RunFolders) -> bool:
    return _is_marked(folders, "exports", _EXPORTED)


def is_left_out(folders: RunFolders) -> bool:
    return "left_out" in stored_run(folders)


def save_training(folders: RunFolders, info: RunInfo, trained: Training) -> None:
    table, header = io.StringIO(), ("step", "seconds", "train_loss", info.curve, "learning_rate")
    csv.writer(table).writerows([header, *map(astuple, trained.curve)])
    write_text(folders.training / "curve.csv", table.getvalue())
    body = {
        "info": info.model_dump(mode="json"),
        "metrics": dict(trained.metrics),
        "backend": trained.backend,
        "inputs": info.key,
        "weights": weights_fingerprint(folders),
    }
    write_document(folders.training / "run.json", *RUN_FORMAT, body)


def save_left_out(folders: RunFolders, curve: str) -> None:
    """DVC wants every output, even of a model that its data cannot train."""
    folders.model.mkdir(parents=True, exist_ok=True)
    write_text(folders.training / "curve.csv", f"step,{curve}\n")
    write_document(folders.training / "run.json", *RUN_FORMAT, {"left_out": True})


def save_scores(folders: RunFolders, metrics: Mapping[str, float]) -> None:
    """Add to what the task has put in evaluation.json, and mark the results as whole."""
    run, path = stored_run(folders), folders.results / "evaluation.json"
    document = read_document(path, *_EVALUATION) if path.exists() else {}
    write_document(path, *_EVALUATION, document | {"metrics": {**metrics, **run["metrics"]}})
    write_document(folders.results / "scored.json", *_SCORED, {"key": run["info"]["key"]})


def mark_exported(folders: RunFolders) -> None:
    write_document(folders.exports / _EXPORTED, *_SCORED, {"key": stored_info(folders)["key"]})


def stored_evaluation(folders: RunFolders) -> dict[str, Any]:
    with suppress(FormatError):
        return read_document(folders.results / "evaluation.json", *_EVALUATION)
    return {}


def load_finished(folders: RunFolders, published: RunFolders | None = None) -> FinishedRun | None:
    """None unless these very weights have been scored, and the record is whole."""
    if not (is_scored(folders) and (evaluation := stored_evaluation(folders)).get("metrics")):
        return None
    try:
        with (folders.training / "curve.csv").open(encoding="utf-8", newline="") as file:
            _, *rows = csv.reader(file)
        curve = tuple(CurvePoint(int(step), *map(float, rest)) for step, *rest in rows)
        info, untested = RunInfo(**stored_info(folders)), evaluation.get("details", {}).get("untested", "")
        return FinishedRun(info, curve, dict(evaluation["metrics"]), folders, published or folders, untested)
    except (OSError, ValueError, TypeError):
        return None


def current_runs(workspace: Workspace, capture: str, models: Iterable[str]) -> list[FinishedRun]:
    """Those of `models` that are finished on the capture as it is now. `ampfit fit` trains only some."""
    now = data_hash(workspace, capture)
    runs = (load_finished(workspace.run_folders(capture, m), workspace.published(capture, m)) for m in models)
    return [run for run in runs if run and run.info.data_hash == now]


def latest_run(workspace: Workspace, capture: str, model: str) -> FinishedRun | None:
    """The finished run in build/, or its published copy while it is being trained again."""
    published = workspace.published(capture, model)
    return load_finished(workspace.run_folders(capture, model), published) or load_finished(published)


def graph_runs(workspace: Workspace) -> list[FinishedRun]:
    return [run for name, model in workspace.configured() for run in current_runs(workspace, name, [model])]


def _is_marked(folders: RunFolders, folder: str, name: str) -> bool:
    """Whether that folder was made from the run that is there now. DVC replaces one output at a time."""
    with suppress(FormatError):
        mark = read_document(getattr(folders, folder) / name, *_SCORED)
        return bool(mark.get("key") == stored_info(folders).get("key", ""))
    return False
