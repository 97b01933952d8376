"""What a killed process leaves beside the user's files, and what the next one does about it."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from ampfit.files import kept_if_replaced, temporary_path, write_text

WRITER = """
import sys
from pathlib import Path
from ampfit.files import kept_if_replaced, temporary_path, write_text, written_aside

files = [Path("a.txt"), Path("b.txt")]
with kept_if_replaced(files, Path("earlier"), print), written_aside(files[1]) as aside:
    with temporary_path(Path()) as folder:
        write_text(files[0], sys.argv[1])
        write_text(folder / "inner.txt", "")
        aside.write_text("half")
        print(flush=True)
        sys.stdin.read()
"""


@contextmanager
def writing(folder, text):
    """Yield a process that has written `text` to a.txt, and is halfway through b.txt."""
    for name in ("a.txt", "b.txt"):
        (folder / name).write_text("old")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, text], cwd=folder, **pipes) as process:
        assert process.stdout.readline()
        yield process
        process.communicate()


def write_another(folder):
    kept = []
    with kept_if_replaced([], folder / "earlier", kept.append):
        write_text(folder / "c.txt", "other")
    return kept


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_text() for p in folder.rglob("*")}


@pytest.mark.parametrize("text", ["old", "new"])
def test_the_next_run_removes_what_a_killed_one_left_but_not_a_replaced_files_copy(tmp_path, text):
    with writing(tmp_path, text) as process:
        process.kill()
    assert any(name.endswith(".part.txt") for name in contents(tmp_path))
    assert write_another(tmp_path) == [tmp_path / "earlier/1"] * (text == "new")
    copies = {"earlier": False, "earlier/1": False, "earlier/1/a.txt": "old", "earlier/1/b.txt": "old"}
    expected = {"a.txt": text, "b.txt": "old", "c.txt": "other"} | (copies if text == "new" else {})
    assert contents(tmp_path) == expected


def test_what_a_live_process_is_writing_stays(tmp_path):
    with writing(tmp_path, "old") as process:
        before = contents(tmp_path)
        assert write_another(tmp_path) == []
        assert contents(tmp_path) == before | {"c.txt": "other"}
    assert (process.returncode, (tmp_path / "b.txt").read_text()) == (0, "half")
    assert (tmp_path / "earlier/1/b.txt").read_text() == "old"
    assert not list(tmp_path.rglob(".*"))


def test_this_processs_own_files_and_the_users_stay(tmp_path):
    names = [".part", "song.part", ".song.part.wav", "0123abcd.part.wav", ".0123abcd.partial"]
    for name in names:
        (tmp_path / name).touch()
    with temporary_path(tmp_path, ".wav") as own:
        own.touch()
        write_text(tmp_path / "a.txt", "")
        assert own.exists()
    assert set(contents(tmp_path)) == {*names, "a.txt"}
