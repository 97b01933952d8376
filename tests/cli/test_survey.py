import re
import subprocess
import sys
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from support.listening import answer, build, csv_text, device, forms_rows, save_answer
from typer.testing import CliRunner

from ampfit.cli.survey import app
from ampfit.errors import FormatError
from ampfit.listening.answers.store import stored_files
from ampfit.listening.statistics.results import load_results


def analyse(workspace, *arguments):
    command = ["analyse", "--workspace", workspace, *arguments]
    return CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False).output


def test_with_no_answers_it_says_so_and_writes_nothing(tmp_path):
    assert analyse(tmp_path).strip()
    assert not list(tmp_path.iterdir())


def test_named_files_are_kept_with_their_package_through_retraining(tmp_path):
    key = build(tmp_path)
    rows = forms_rows(tmp_path, key, ["(real)"] * 17 + ["cnn"] * 13)
    sheet = tmp_path / "respuestas año.csv"
    sheet.write_text(csv_text(rows).replace(key.package, ""), encoding="utf-8")
    build(tmp_path, [device(seed=1)])

    assert "0.0072" in analyse(tmp_path, sheet, "--package", key.package, "--preview")
    assert not stored_files(tmp_path)
    assert load_results(tmp_path) is None

    analyse(tmp_path, sheet, "--package", key.package.upper())
    sheet.unlink()
    save_answer(tmp_path / "mail", answer(key, 1))
    (tmp_path / "mail/.DS_Store").write_bytes(b"\0")
    for _ in range(2):
        analyse(tmp_path, tmp_path / "mail")
        found = load_results(tmp_path).packages[0].captures["pedal"].identification.found
        assert (found.count, found.total) == (18, 31)
    assert load_results(tmp_path).packages[0].listeners == {"Forms": 30, "page": 1}

    for file in stored_files(tmp_path):
        file.path.unlink()
    analyse(tmp_path)
    assert load_results(tmp_path) is None


def test_one_bad_file_stores_none(tmp_path):
    good = save_answer(tmp_path, answer(build(tmp_path), 1))
    with pytest.raises(FormatError, match=r"missing\.csv"):
        analyse(tmp_path, good, tmp_path / "missing.csv")
    assert not stored_files(tmp_path)


@pytest.mark.services
def test_serve_binds_loopback_and_a_thanked_answer_survives_a_kill(tmp_path):
    body = save_answer(tmp_path, answer(build(tmp_path), 1)).read_bytes()
    command = [sys.executable, "-m", "ampfit", "survey", "serve", "--workspace", str(tmp_path), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
            request = Request(f"{url}answers", body, {"Content-Type": "application/json"})
            build_opener(ProxyHandler({})).open(request, timeout=60).close()
        finally:
            server.kill()
    assert len(stored_files(tmp_path)) == 1
