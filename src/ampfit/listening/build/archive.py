"""survey/package.zip. It holds all the clips, so DVC would store them all again at each change.

So .dvcignore hides it, and it is made again from survey/package/ whenever DVC may have restored that. This is
asked after every run of the graph, and therefore imports nothing heavy.
"""

import shutil
import zipfile
import zlib
from pathlib import Path

from ampfit.files import is_litter, written_aside


def refresh_zip(workspace: Path) -> None:
    """Stored, not deflated: a low-passed or noiseless clip would pack smaller than the real one."""
    folder, path = workspace / "survey" / "package", workspace / "survey" / "package.zip"
    files = (file for file in folder.rglob("*") if file.is_file() and not is_litter(file))
    names = sorted(file.relative_to(folder).as_posix() for file in files)
    if not names or _holds(path, folder, names):
        return
    with written_aside(path) as aside, zipfile.ZipFile(aside, "w") as archive:
        for name in names:
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            with (folder / name).open("rb") as source, archive.open(entry, "w") as target:
                shutil.copyfileobj(source, target)


def _holds(path: Path, folder: Path, names: list[str]) -> bool:
    """A clip's name is a hash of all that decides its bytes, so only the other files are read."""
    try:
        with zipfile.ZipFile(path) as archive:
            checksums = {entry.filename: entry.CRC for entry in archive.infolist()}
    except (OSError, zipfile.BadZipFile):
        return False
    return list(checksums) == names and all(
        name.startswith("clips/") or checksums[name] == zlib.crc32((folder / name).read_bytes())
        for name in names
    )
