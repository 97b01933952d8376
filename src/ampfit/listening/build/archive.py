"""The zip of a listening test's page, to send to listeners."""

import io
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
        return path.unlink(missing_ok=True)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # as on Unix, on every system
            archive.writestr(entry, (folder / name).read_bytes())
    if not path.is_file() or path.read_bytes() != content.getvalue():
        with written_aside(path) as aside:
            aside.write_bytes(content.getvalue())
