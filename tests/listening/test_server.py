import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import pytest
from support.browsing import in_background
from support.listening import answer, build, device
from support.listening_page import serving

from ampfit.errors import AmpfitError
from ampfit.listening.answers.store import collect, stored_files
from ampfit.listening.server import MOST_BODY_BYTES, SurveyServer


@pytest.fixture
def key(tmp_path):
    return build(tmp_path)


@pytest.fixture
def server(tmp_path, key):
    with serving(tmp_path) as server:
        yield server


def request(server, path, body=None, media_type="application/json"):
    with closing(HTTPConnection(*server.address, timeout=60)) as connection:
        body = json.dumps(body).encode() if isinstance(body, dict) else body
        connection.request("GET" if body is None else "POST", path, body, {"Content-Type": media_type})
        reply = connection.getresponse()
        return reply.status, reply.read()


def test_it_serves_the_package_and_nothing_else(tmp_path, key):
    (tmp_path / "survey/package/notes.html").write_text("left here by mistake")
    with serving(tmp_path) as server:
        assert request(server, "/?from=mail") == (200, (tmp_path / "survey/package/index.html").read_bytes())
        private = f"listening/keys/{key.package}.json"
        for path in (
            "/notes.html",
            "/clips/",
            "/answers",
            f"/../../{private}",
            f"/%2e%2e/%2e%2e/{private}",
            "/../forms/audio-01.wav",
        ):
            assert request(server, path)[0] == 404


def test_fifty_listeners_at_once_each_sending_twice_count_fifty(tmp_path, key, server):
    together = threading.Barrier(100)

    def send(index):
        together.wait(60)
        status, body = request(server, "/answers", answer(key, index % 50))
        on_disk = list(server.folder.glob(f"{json.loads(body)['stored']}-*.json"))
        return status, len(on_disk)

    with ThreadPoolExecutor(100) as pool:
        assert set(pool.map(send, range(100))) == {(200, 1)}
    assert len(stored_files(tmp_path)) == len(collect(stored_files(tmp_path)).responses) == 50


def test_what_is_not_an_answer_is_refused_and_not_stored(tmp_path, key, server):
    good, identify = answer(key, 1), key.page[0]
    code = next(iter(identify.clips))
    for bad in (
        b"",
        b"\xff\xfe",
        b"[]",
        b"[" * 100_000,
        good | {"listener": "../name"},
        good | {"listener": "0" * 16 + "\n"},
        good | {"package": "../keys/secret"},
        good | {"trials": {}},
        good | {"trials": {identify.id: {}}},
        good | {"trials": {"t0": {"choice": code}}},
        good | {"trials": {identify.id: {"choice": "c0"}}},
        good | {"trials": {identify.id: {"ratings": {code: 6}}}},
        good | {"trials": {identify.id: {"ratings": {code: True}}}},
        good | {"padding": "x"},
        good | {"trials": {identify.id: {"choice": code, "seconds": float("nan")}}},
    ):
        status, body = request(server, "/answers", bad)
        assert status == 400
        assert bytes(tmp_path) not in body
    assert request(server, "/answers", b" " * (4 * MOST_BODY_BYTES))[0] == 413
    assert request(server, "/answers", good, "text/plain")[0] == 415
    assert request(server, "/index.html", good)[0] == 404
    assert not stored_files(tmp_path)


def test_a_changed_answer_does_not_replace_the_first(tmp_path, key, server):
    for pick in ("cnn", "rnn"):
        assert request(server, "/answers", answer(key, 1, pick))[0] == 200
    assert len(stored_files(tmp_path)) == 2
    assert len(collect(stored_files(tmp_path)).responses) == 1


def test_no_thanks_when_the_answer_cannot_be_stored(tmp_path, key):
    reports = []
    with in_background(SurveyServer(tmp_path, "127.0.0.1", 0, reports.append)) as server:
        server.room = 1
        server.folder.rmdir()
        server.folder.write_text("in the way")
        assert request(server, "/answers", answer(key, 1))[0] == 507
        server.folder.unlink()
        assert [request(server, "/answers", answer(key, listener))[0] for listener in (1, 2)] == [200, 507]
    assert [report.code for report in reports] == ["not_stored", "stored", "full"]


def test_retraining_strands_no_listener(tmp_path, key, server):
    build(tmp_path, [device(seed=1)])
    assert request(server, f"/clips/{next(iter(key.page[0].clips))}.js")[0] == 200
    with serving(tmp_path) as restarted:
        assert request(restarted, "/answers", answer(key, 1))[0] == 200
    assert stored_files(tmp_path)[0].path.parent.name == key.package


def test_it_says_why_it_cannot_start(tmp_path, server):
    def start(workspace, port=0):
        SurveyServer(workspace, "127.0.0.1", port)

    with pytest.raises(AmpfitError, match="another --port"):
        start(tmp_path, server.address[1])
    with pytest.raises(AmpfitError, match="dvc repro"):
        start(tmp_path / "unbuilt")
    build(tmp_path / "short", [device(seconds=0.2)])
    with pytest.raises(AmpfitError, match="Record more"):
        start(tmp_path / "short")
    shutil.rmtree(tmp_path / "listening/keys")
    with pytest.raises(AmpfitError, match="dvc pull"):
        start(tmp_path)
