"""The files of the static page, and what listeners read in each language."""

import base64
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import get_args

from ampfit.config.survey import Language, SurveySettings
from ampfit.errors import FormatError
from ampfit.listening.key import KEYS_FOLDER, PACKAGE_ID, Key, Trial, clip_codes, known_packages, load_key

LANGUAGES: tuple[Language, ...] = get_args(Language)

MANIFEST = "survey.js"


@cache
def phrases(language: Language) -> dict[str, str]:
    resource = files("ampfit.listening") / "translations" / f"{language}.json"
    return dict(json.loads(resource.read_text(encoding="utf-8")))


def capture_label(key: Key, capture: str, language: Language) -> str:
    return phrases(language)["simulated"].format(name=capture) if key.captures[capture].simulated else capture


def trial_label(key: Key, trial: Trial, language: Language) -> str:
    return " · ".join(filter(None, [capture_label(key, trial.capture, language), trial.setting]))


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
        if warning := missing_key_warning(workspace):
            raise FormatError(warning)
        key = load_key(workspace, _package_in(folder))
        if not key.page:
            raise FormatError(f"{folder}: has no clips. {' '.join(key.left_out)}".strip())
        names = [MANIFEST, *static_names(), *clip_names(key).values()]
        contents = {name: (folder / name).read_bytes() for name in names}
    except OSError as error:
        raise FormatError(
            f"{error.filename}: cannot be read ({error.strerror}). Check --workspace, or run `dvc repro` to "
            "build the listening test."
        ) from error
    contents[MANIFEST] += b"SURVEY.collects = true;\n"
    return HostedSite(key.package, contents)


def missing_key_warning(workspace: Path) -> str | None:
    """DVC can restore a package from its cache or a remote, but never its key."""
    folder = workspace / "survey" / "package"
    if not (folder / MANIFEST).exists() or _package_in(folder) in known_packages(workspace):
        return None
    return (
        f"{folder}: its key is not in {workspace / KEYS_FOLDER}, so its answers cannot be read here. Copy "
        "listening/keys/ from where it was built, or build a new one: dvc repro --force --single-item survey"
    )


def tested_captures(workspace: Path) -> set[str] | None:
    """Those that the package has clips of. None if there is no package, or its key cannot tell."""
    try:
        return set(load_key(workspace, _package_in(workspace / "survey" / "package")).captures)
    except (OSError, FormatError):
        return None


def _package_in(folder: Path) -> str:
    named = PACKAGE_ID.search((folder / MANIFEST).read_text(encoding="latin-1"))
    if not named:
        raise FormatError(f"{folder / MANIFEST}: damaged. Run `dvc repro` to make it again.")
    return named[0]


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
            **({"setting": trial.setting} if trial.setting else {}),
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
