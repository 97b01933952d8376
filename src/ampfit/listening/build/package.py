"""Building a listening test: the page, the Forms sheet and the webMUSHRA config."""

import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from ampfit.config.survey import SurveySettings
from ampfit.errors import FormatError
from ampfit.files import move, temporary_path
from ampfit.listening.build.blinding import Blinding
from ampfit.listening.build.forms import forms_files
from ampfit.listening.build.material import SurveyCapture, gather_material
from ampfit.listening.build.site import site_files
from ampfit.listening.build.webmushra import webmushra_files
from ampfit.listening.key import KEYS_FOLDER, Key, claim_key, workspace_secret


def build_survey(
    captures: Sequence[SurveyCapture], settings: SurveySettings, folder: Path, home: Path
) -> Key:
    """Write package/, forms/ and webmushra/ into `folder`, and the key into the workspace `home`."""
    blinding = Blinding(workspace_secret(home), gather_material(captures, settings), settings)
    # First, so that no package ever exists without its key.
    key = next((key for key in blinding.candidates() if claim_key(key, home)), None)
    if key is None:
        raise FormatError(
            f"{home / KEYS_FOLDER}: keys written here cannot be read back. Check its permissions."
        )
    _replace_folder(folder / "package", site_files(key, settings, blinding.wav))
    _replace_folder(folder / "forms", forms_files(key, settings, blinding.wav))
    _replace_folder(folder / "webmushra", webmushra_files(key, settings, blinding.wav))
    return key


def _replace_folder(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    # One date for all, and today's: DVC takes a file of unchanged date and size to be unchanged.
    now_ns = time.time_ns()
    with temporary_path(folder.parent) as scratch:
        fresh = scratch / "new"
        for name, content in files:
            path = fresh / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            os.utime(path, ns=(now_ns, now_ns))
        if folder.exists():
            move(folder, scratch / "old")
        move(fresh, folder)
