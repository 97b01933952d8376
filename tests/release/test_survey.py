"""A listening test that the release built, with its key and answers."""

import json
import re
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from support.commands import run, running, wait_until
from support.release import answer, survey_key

pytestmark = pytest.mark.services


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for key, item in items for name, leaf in leaves(item, (*path, key)).items()}


def figures(results):
    """The correlations apart: they are now only with measures of error, and Holm's p counts them."""
    (package,) = json.loads(results.read_text())["packages"]
    correlations = {(c["rating"], c["metric"]): (c["rho"], c["p"]) for c in package.pop("correlations")}
    return leaves(package), correlations


def test_the_answers_give_the_same_results(workspace):
    results = workspace / "listening/results.json"
    then, old_correlations = figures(results)
    kept = {path: path.read_bytes() for path in workspace.glob("listening/*/**/[!.]*") if path.is_file()}
    results.unlink()
    assert "4 of 6 listeners" in run("ampfit", "survey", "analyse", cwd=workspace).stdout
    now, correlations = figures(results)
    assert ("quality", "esr") in correlations and correlations.items() <= old_correlations.items()
    assert {name: now.get(name) for name in then} == pytest.approx(then)
    assert {path: path.read_bytes() for path in kept} == kept
    report = (workspace / "reports/amp/index.html").read_text()
    assert survey_key(workspace)["package"] in report
    assert "earlier training" not in report


def test_the_package_is_still_served_and_takes_answers(workspace, tmp_path):
    key, log, package = survey_key(workspace), tmp_path / "log", workspace / "survey/package"
    files = {path.relative_to(package).as_posix(): path.read_bytes() for path in package.rglob("*.*")}
    fetch = build_opener(ProxyHandler({})).open
    with running("ampfit", "survey", "serve", "--port", 0, cwd=workspace, log=log) as server:
        wait_until(lambda: "http://" in log.read_text() or server.poll() is not None, "the server")
        (url,) = re.findall(r"http://127\.0\.0\.1:\d+/", log.read_text())
        for name, content in {"": files["index.html"], **files}.items():
            with fetch(url + name, timeout=60) as reply:
                served = reply.read()
            assert served == content or (name.endswith(".js") and served.startswith(content)), name
        fetch(Request(f"{url}answers", answer(key, 7).encode(), {"Content-Type": "application/json"})).close()
    assert len(list(workspace.glob(f"listening/answers/{key['package']}/*.json"))) == 7
    assert "5 of 7 listeners" in run("ampfit", "survey", "analyse", "--preview", cwd=workspace).stdout
