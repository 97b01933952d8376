import zipfile

import pytest
from support.listening import build

from ampfit.listening.build.archive import refresh_zip


@pytest.mark.parametrize("state", ["missing", "cut short", "of another title", "of other clips"])
def test_a_zip_that_is_not_the_packages_is_made_again(tmp_path, state):
    path = tmp_path / "survey/package.zip"
    build(
        tmp_path, **{"of another title": {"title": "Old"}, "of other clips": {"abx_trials": 1}}.get(state, {})
    )
    other = path.read_bytes()
    path.unlink()
    build(tmp_path)
    right = path.read_bytes()
    path.write_bytes(other[:-100] if state == "cut short" else other)
    if state == "missing":
        path.unlink()
    refresh_zip(tmp_path)
    assert path.read_bytes() == right
    with zipfile.ZipFile(path) as archive:
        assert archive.read("survey.js") == (tmp_path / "survey/package/survey.js").read_bytes()


def test_a_current_zip_is_left_alone_and_no_package_needs_none(tmp_path):
    refresh_zip(tmp_path)
    assert not list(tmp_path.iterdir())
    build(tmp_path)
    before = (tmp_path / "survey/package.zip").stat()
    refresh_zip(tmp_path)
    assert (tmp_path / "survey/package.zip").stat().st_ino == before.st_ino
