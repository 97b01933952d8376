"""The files of the static page."""

import base64
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from ampfit.config.survey import SurveySettings
from ampfit.errors import FormatError
from ampfit.listening.key import PACKAGE_ID, Key, clip_codes, load_key
from ampfit.listening.wording import LANGUAGES, phrases

MANIFEST = "survey.js"


@dataclass(frozen=True)
class HostedSite:
    package: str
    files: dict[str, bytes]


def site_files(
    key: Key, settings: SurveySettings, wav: Callable[[str], bytes]
) -> Iterator[tuple[str, bytes]]:
    for name in static_names():
        yield name, (files("ampfit.listening") / "page" / name).read_bytes()
    yield MANIFEST, f"const SURVEY = {json.dumps(_manifest(key, settings), indent=1)};\n".encode()
    # A page opened from a file may load scripts but not fetch audio, so each WAV travels inside a script.
    for code, name in clip_names(key).items():
        yield name, b'receiveClip("%s", "%s");\n' % (code.encode(), base64.b64encode(wav(code)))


def read_site(workspace: Path) -> HostedSite:
    """The package's own files and no others, set to send the answers to its host."""
    folder = workspace / "survey" / "package"
    try:
        manifest = (folder / MANIFEST).read_bytes()
        named = PACKAGE_ID.search(manifest.decode("latin-1"))
        if not named:
            raise FormatError(f"{folder / MANIFEST}: damaged. Run `dvc repro` to make it again.")
        key = load_key(workspace, named[0])
        if not key.page:
            raise FormatError(f"{folder}: has no clips. {' '.join(key.left_out)}".strip())
        names = [*static_names(), *clip_names(key).values()]
        contents = {name: (folder / name).read_bytes() for name in names}
    except OSError as error:
        raise FormatError(
            f"{error.filename}: cannot be read ({error.strerror}). Run `dvc repro` to build the listening test, "
            "or check --workspace."
        ) from error
    return HostedSite(key.package, contents | {MANIFEST: manifest + b"SURVEY.collects = true;\n"})


def static_names() -> list[str]:
    folder = files("ampfit.listening") / "page"
    return sorted(file.name for file in folder.iterdir() if file.name.endswith((".html", ".css", ".js")))


def clip_names(key: Key) -> dict[str, str]:
    codes = {code for trial in key.page for code in clip_codes(trial)}
    return {code: f"clips/{code}.js" for code in sorted(codes)}


def _manifest(key: Key, settings: SurveySettings) -> dict[str, object]:
    trials = [
        {
            "id": trial.id,
            "design": trial.design,
            "capture": trial.capture,
            "simulated": key.captures[trial.capture].simulated,
            "clips": sorted(trial.clips),
            "reference": trial.reference,
        }
        for trial in sorted(key.page, key=lambda trial: trial.id)
    ]
    return {
        "package": key.package,
        "title": settings.title,
        "language": settings.language,
        "trials": trials,
        "phrases": {language: phrases(language) for language in LANGUAGES},
    }
