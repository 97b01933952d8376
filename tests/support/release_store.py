"""A workspace's runs, as MLflow's own client shows them."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

REMADE = ("exports", "report")  # artefacts that follow the files on disk
TAGS = ("ampfit.data_hash", "ampfit.code_version", "ampfit.overrides", "ampfit.sweep", "ampfit.key")


def stored_runs(workspace):
    from mlflow import MlflowClient

    with TemporaryDirectory() as folder:
        # A copy, because MLflow keeps a connection to each path, and the tests replace the file.
        for path in workspace.glob("mlflow.db*"):
            shutil.copy(path, folder)
        client = MlflowClient(f"sqlite:///{folder}/mlflow.db")
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        return {run.info.run_id: _described(client, run) for run in client.search_runs(experiments)}


def assert_store_is_whole(workspace, before):
    """The same runs, which have lost nothing. They may have gained."""
    after = stored_runs(workspace)
    assert after.keys() == before.keys()
    assert sum("model/weights.safetensors" in facts["artefacts"] for facts in before.values()) == 11
    for run_id, facts in before.items():
        # A run that is evaluated again is timed again, and its earlier timings stay in the history.
        metrics = after[run_id]["metrics"]
        if timings := facts["metrics"].get("times_real_time"):
            metrics["times_real_time"] = [point for point in metrics["times_real_time"] if point in timings]
        for kind, values in facts.items():
            lost = [key for key, value in values.items() if after[run_id][kind].get(key) != value]
            assert not lost, f"{facts['info']['name']}: these {kind} changed: {lost}"


def _described(client, run):
    from mlflow.artifacts import download_artifacts

    with TemporaryDirectory() as folder:
        has_artefacts = "ampfit.key" in run.data.tags
        root = Path(download_artifacts(run.info.artifact_uri, dst_path=folder) if has_artefacts else folder)
        files = {path.relative_to(root).as_posix(): path for path in root.rglob("*") if path.is_file()}
        artefacts = {name: name.startswith(REMADE) or path.read_bytes() for name, path in files.items()}
    history = {name: client.get_metric_history(run.info.run_id, name) for name in run.data.metrics}
    return {
        "info": {"name": run.info.run_name, "status": run.info.status},
        "parameters": run.data.params,
        "tags": {name: run.data.tags.get(name) for name in (*TAGS, "mlflow.parentRunId")},
        "metrics": {name: [(m.step, m.value) for m in points] for name, points in history.items()},
        "artefacts": artefacts,
    }
