import json
from urllib.parse import quote

import pytest

from ampfit.files import files_below
from ampfit.studio import uploads

DRAFT = "/api/drafts/0123abcd"


@pytest.fixture
def studio(idle_studio):
    yield idle_studio
    idle_studio.send("DELETE", DRAFT)


def everything(studio):
    return set(files_below(studio.root.parent))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"X_Studio_Token": None}, 401),
        ({"X_Studio_Token": "guessed"}, 401),
        ({"X_Studio_Token": "é"}, 401),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "127.0.0.1:1"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_another_site_can_neither_read_nor_change_anything(studio, headers, status):
    before = everything(studio)
    for method, path in (("GET", "/api/shelf"), ("PUT", f"{DRAFT}/dry?name=a.wav"), ("OPTIONS", "/api/jobs")):
        response = studio.send(method, path, b"RIFF", **headers)
        assert response.status == status
        assert not response.getheader("Access-Control-Allow-Origin")
    assert everything(studio) == before


def test_its_own_page_is_answered_by_either_name_and_holds_no_token(studio):
    for host in (f"127.0.0.1:{studio.port}", f"localhost:{studio.port}"):
        assert studio.send("GET", "/api/shelf", Host=host, Origin=f"http://{host}").status == 200
    page = studio.send("GET", "/", X_Studio_Token=None)
    assert page.status == 200 and studio.token.encode() not in page.body
    policy = page.getheader("Content-Security-Policy")
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy


@pytest.mark.parametrize(
    "path", ["/params.yaml", "/../server.py", "/%2e%2e%2fserver.py", "/docs", "/files/0/params.yaml"]
)
def test_it_serves_only_its_own_files(studio, path):
    assert studio.send("GET", path).status == 404


def test_a_link_opens_its_own_file_alone_and_a_page_is_sandboxed(studio, tmp_path):
    (folder := studio.root / "practice/song").mkdir(parents=True)
    (folder / "song.html").write_text("<p>Notes")
    (tmp_path / "private.txt").write_text("private")
    (folder / "tab.txt").symlink_to(tmp_path / "private.txt")
    ((page, outside),) = ([file["url"] for file in song["files"]] for song in studio.ask("GET", "/songs"))

    response = studio.send("GET", page, X_Studio_Token=None)
    assert response.body == b"<p>Notes"
    policy = response.getheader("Content-Security-Policy")
    assert policy.startswith("sandbox") and "allow-same-origin" not in policy
    for other in (outside, page.replace("practice/song/song.html", "params.yaml")):
        assert studio.send("GET", other).status == 404


@pytest.mark.parametrize(
    "name", ["../../../a.wav", "/a.wav", "..\\a.wav", "C:a.wav", "..", ".git", "a\0.wav", "é" * 400 + ".wav"]
)
def test_an_upload_names_no_place(studio, name):
    before = everything(studio)
    assert studio.send("PUT", f"{DRAFT}/dry?name={quote(name, safe='')}", b"RIFF").status == 200
    (new,) = everything(studio) - before
    assert new.parent == studio.root / "recordings/new-0123abcd/dry"
    assert not new.name.startswith(".") and new.read_bytes() == b"RIFF"


def test_no_request_takes_a_path_or_an_override(studio):
    studio.send("PUT", f"{DRAFT}/dry?name=a.wav", b"RIFF")
    before, outside = everything(studio), "../../../params.yaml"
    table = {"knobs": ["gain"], "rows": [{"dry": outside, "wet": outside, "values": ["1"]}]}
    for method, path, body in [
        ("PUT", "/api/drafts/..%2F..%2Fconf/dry?name=a.wav", b"RIFF"),
        ("PUT", f"{DRAFT}/..?name=a.wav", b"RIFF"),
        ("DELETE", f"{DRAFT}/dry?name={outside}", None),
        ("POST", f"{DRAFT}/check", {"table": table}),
        ("POST", "/api/hear", {"plan": {"parts": []}, "riff": "../new-0123abcd/dry/a.wav"}),
        ("POST", "/api/bake", {"name": "a", "plan": {"parts": [{"name": str(studio.root / "params.yaml")}]}}),
        ("POST", "/api/bake", {"name": "a", "plan": {"parts": [{"name": "..", "model": "conf"}]}}),
        ("POST", "/api/pack", {"name": "a", "items": ["params.yaml"]}),
        ("POST", "/api/captures/a/compare?rival=params.yaml", None),
        ("POST", "/api/captures/a/train", {"overrides": ["model=custom"]}),
        ("POST", "/api/captures/a/train", {"player": "custom"}),
    ]:
        assert 400 <= studio.send(method, path, body).status < 500, path
    assert everything(studio) == before and studio.ask("GET", "/jobs") == []


def test_an_upload_over_the_limit_leaves_nothing(studio, monkeypatch):
    before, path = everything(studio), f"{DRAFT}/wet?name=long.wav"
    assert studio.send("PUT", path, Content_Length=str(uploads.MOST_BYTES + 1)).status == 413
    monkeypatch.setattr(uploads, "MOST_BYTES", 1000)
    assert studio.send("PUT", path, iter([bytes(600)] * 2)).status == 413  # it states no length
    assert everything(studio) == before
    assert studio.send("PUT", path, iter([bytes(500)] * 2)).status == 200


@pytest.mark.parametrize(
    ("place", "name"),
    [
        ("shelf", "amp.nam"),
        ("shelf", "model.json"),
        ("shelf", "a.py"),
        ("songs", "a.mp3"),
        ("riffs", "a.wav"),
    ],
)
def test_a_bad_file_is_refused_by_its_name_and_not_kept(studio, place, name):
    before = everything(studio)
    response = studio.send("PUT", f"/api/{place}?name={name}", b"print('run')")
    assert response.status == 400 and json.loads(response.body)["error"].startswith(name)
    assert everything(studio) == before
