import shutil
import zipfile

import pytest

from ampfit.listening.build.archive import refresh_zip

CHANGES = {
    "zip removed": lambda folder, path: path.unlink(),
    "zip cut short": lambda folder, path: path.write_bytes(path.read_bytes()[:-30]),
    "zip damaged": lambda folder, path: path.write_bytes(path.read_bytes().replace(b"sound", b"noise")),
    "clip changed": lambda folder, path: (folder / "clips/a.js").write_text("other"),
    "clip added": lambda folder, path: (folder / "clips/b.js").write_text("more"),
    "clip removed": lambda folder, path: (folder / "clips/a.js").unlink(),
}


@pytest.fixture
def package(tmp_path):
    folder, path = tmp_path / "package", tmp_path / "package.zip"
    (folder / "clips").mkdir(parents=True)
    (folder / "index.html").write_text("page")
    (folder / "clips/a.js").write_text("sound")
    refresh_zip(folder, path)
    return folder, path


@pytest.mark.parametrize("change", CHANGES)
def test_the_zip_holds_the_folder_and_has_the_bytes_of_a_new_one(package, tmp_path, change):
    folder, path = package
    CHANGES[change](folder, path)
    refresh_zip(folder, path)
    with zipfile.ZipFile(path) as archive:
        assert {folder / name: archive.read(name) for name in archive.namelist()} == {
            file: file.read_bytes() for file in folder.rglob("*.*")
        }
    refresh_zip(shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copy), tmp_path / "new.zip")
    assert path.read_bytes() == (tmp_path / "new.zip").read_bytes()


def test_a_current_zip_is_left_alone_and_goes_with_its_folder(package):
    folder, path = package
    before = path.stat().st_ino
    refresh_zip(folder, path)
    assert path.stat().st_ino == before
    shutil.rmtree(folder)
    refresh_zip(folder, path)
    assert not path.exists()
