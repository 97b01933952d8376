"""The zip of a listening test's page, to send to listeners."""

import zipfile
from pathlib import Path

from ampfit.files import is_litter, written_aside


def refresh_zip(folder: Path, path: Path) -> None:
    """Make `path` hold exactly the files in `folder`, or remove it if there are none.

    The same files always give the same bytes. They are not compressed, because a low-passed or noiseless clip
    would pack smaller than the real one, and give it away.
    """
    files = (file for file in folder.rglob("*") if file.is_file() and not is_litter(file))
    names = sorted(file.relative_to(folder).as_posix() for file in files)
    if not names:
        path.unlink(missing_ok=True)
    elif not _holds(path, folder, names):
        with written_aside(path) as aside, zipfile.ZipFile(aside, "w") as archive:
            for name in names:
                entry = zipfile.ZipInfo(name)
                entry.create_system, entry.external_attr = 3, 0o100644 << 16  # as on Unix, on every system
                archive.writestr(entry, (folder / name).read_bytes())


def _holds(path: Path, folder: Path, names: list[str]) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            stored = [
                entry.filename for entry in archive.infolist() if entry.compress_type == zipfile.ZIP_STORED
            ]
            return archive.namelist() == stored == names and all(
                archive.read(name) == (folder / name).read_bytes() for name in names
            )
    except (OSError, EOFError, zipfile.BadZipFile):
        return False
