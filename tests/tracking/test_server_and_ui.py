"""MLflow's own server and UI."""

import json

import numpy as np
import pytest
from support.commands import free_port, mlflow_server, running, wait_until
from support.random_models import DRY, linear
from support.tracking import TRAINED, log_result

import ampfit
from ampfit.models.model import save_model
from ampfit.tracking.logged_model import NoLoggedModels, register
from ampfit.tracking.query import finished_rows, logged_settings
from ampfit.tracking.store import TrackingError, tracking_uri
from ampfit.tracking.tracker import Tracker
from ampfit.tracking.ui import runs_page, serving

pytestmark = pytest.mark.services

METRICS = {"esr": 0.012, "mean_absolute_error": 0.0034, "times_real_time": 31.5, "validation_esr": 0.011}


def log_run(home, **change):
    info = TRAINED.model_copy(update=change)
    save_model(linear(16), home / "trained")
    log_result(home, info, METRICS, home / "trained")
    Tracker(home, strict=True).log_model(info, home / "trained")
    return finished_rows(home)[-1].run_id


def test_the_table_shows_the_figures_and_a_run_shows_where_it_came_from(home, tmp_path, browser, monkeypatch):
    from playwright.sync_api import expect

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "paper")
    register(home, log_run(home), "best amp", "champion")
    log_run(home, model="hidden16", sweep="sizes")
    log_run(home, model="gru", data_hash="old")
    Tracker(home, strict=True).mark_earlier({"amp": {"old"}})
    with serving(home, free_port()) as (address, _):
        page = browser.new_page(viewport={"width": 1440, "height": 850})
        page.route(lambda url: not url.startswith(("http://127.0.0.1", "blob:")), lambda route: route.abort())
        page.set_default_timeout(120_000)
        page.goto(address)
        for name in ("amp/lstm", "amp/hidden16", "amp (earlier)/gru"):
            page.get_by_text(name).wait_for()
        for value in METRICS.values():
            cells = page.get_by_text(str(value), exact=True)
            expect(cells).to_have_count(3, timeout=60_000)
            expect(cells.first).to_be_in_viewport(ratio=0.9, timeout=60_000)
        page.screenshot(path=tmp_path / "table.png")

        page.get_by_text("amp/lstm").click()
        for text in ("ada", "train.py", "c0ffee1", "optimizer.learning_rate", "0.004", "best amp"):
            page.get_by_text(text).first.wait_for()
        page.get_by_text("Logged models (1)").wait_for()
        page.screenshot(path=tmp_path / "run.png")
        page.get_by_text("amp (0123abcd)").click()
        expect(page.get_by_role("dialog")).to_contain_text("train seconds: 120.5", timeout=60_000)
        page.keyboard.press("Escape")

        page.goto(
            address.split("#")[0]
            + page.get_by_role("link", name="model", exact=True).first.evaluate("a => a.hash")
        )
        page.get_by_text("Model ID").wait_for()
        page.get_by_text("mean_absolute_error").first.wait_for()
        page.screenshot(path=tmp_path / "model.png")
        page.close()


def test_a_server_takes_logged_models_and_aliases(tmp_path, monkeypatch):
    import mlflow

    port, log = free_port(), tmp_path / "server.log"
    uri = f"http://127.0.0.1:{port}"
    with running(*mlflow_server(tmp_path / "server", port), cwd=tmp_path, log=log):
        wait_until(lambda: "Application startup complete" in log.read_text(), "the MLflow server")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        run_id = log_run(tmp_path)
        assert log_run(tmp_path) == run_id
        aliases = {register(tmp_path, run_id, "amp", "champion") for _ in range(2)}
        for model in (f"runs:/{run_id}/model", *aliases):
            wet = mlflow.pyfunc.load_model(model).predict(DRY)
            np.testing.assert_array_equal(wet, ampfit.play(linear(16), DRY))
        client = mlflow.MlflowClient()
        assert len(client.search_model_versions()) == len(client.get_metric_history(run_id, "esr")) == 1
        assert runs_page(tmp_path, uri).endswith("viewStateShareKey=ampfit")
    assert not (tmp_path / "mlflow.db").exists()


def test_a_server_that_refuses_the_host_gets_the_flag_that_it_needs(tmp_path, monkeypatch):
    port, log = free_port(), tmp_path / "server.log"
    server = [*mlflow_server(tmp_path / "server", port), "--allowed-hosts", f"127.0.0.1:{port}"]
    with running(*server, cwd=tmp_path, log=log):
        wait_until(lambda: "Application startup complete" in log.read_text(), "the MLflow server")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ada:secret@localhost:{port}")
        for use in (log_run, finished_rows):
            with pytest.raises(TrackingError, match=f"--allowed-hosts localhost:{port}`") as refusal:
                use(tmp_path)
            assert "secret" not in str(refusal.value)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        assert log_run(tmp_path)


def test_a_server_without_logged_models_still_gets_every_run(home, tmp_path, monkeypatch, capsys):
    """MLflow's own server, made to refuse as MLflow 2 does and as hosted services are reported to."""
    port, log, rule = free_port(), tmp_path / "server.log", tmp_path / "rule.json"
    server = f"""
import json, pathlib
from flask import request
from mlflow.server import app

@app.before_request
def refuse():
    ending, status, body = json.loads(pathlib.Path("rule.json").read_text())
    if request.path.endswith(tuple(ending)):
        print("refused", flush=True)
        return body, status

app.run("127.0.0.1", {port})
"""
    every, creating = ["logged-models/search", "logged-models"], ["logged-models"]
    refusals = [
        (every, 404, "Not Found"),
        (every, 404, {"error": "unsupported endpoint, please contact support"}),
        (creating, 400, {"error_code": "INTERNAL_ERROR", "message": "Unsupported endpoint"}),
        (every, 500, {"error_code": "INTERNAL_ERROR", "message": "unsupported endpoint"}),
    ]
    store = {"_MLFLOW_SERVER_FILE_STORE": tracking_uri(home), "_MLFLOW_SERVER_ARTIFACT_ROOT": str(tmp_path)}
    save_model(linear(16), model := tmp_path / "trained")

    def write_artifacts(folder):
        (folder / "config.yaml").write_text("model: {hidden: 8}")
        save_model(linear(16), folder / "model")

    with running("python", "-c", server, cwd=tmp_path, log=log, **store):
        wait_until(lambda: "Running on" in log.read_text(), "the MLflow server")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        for number, refusal in enumerate(refusals):
            rule.write_text(json.dumps(refusal))
            tracker, before = Tracker(tmp_path, strict=True), log.read_text().count("refused")
            for key in "abc":
                info = TRAINED.model_copy(update={"key": f"{number}{key}"})
                tracker.log_result(info, [], METRICS, write_artifacts)
                tracker.log_model(info, model)
            assert 1 <= log.read_text().count("refused") - before <= 3  # one request, and its retries
            rows = finished_rows(tmp_path)
            assert [row.metrics for row in rows] == [METRICS] * 3 * (number + 1)
            assert logged_settings(tmp_path, rows[-1].run_id) == {"model": {"hidden": 8}}
            with pytest.raises(NoLoggedModels):
                register(tmp_path, rows[-1].run_id, "amp", "champion")
    assert capsys.readouterr() == ("", "")
