"""The files of the static page, and what listeners read in each language."""

import base64
import json
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import get_args

from ampfit.config.survey import Language, SurveySettings
from ampfit.errors import FormatError
from ampfit.listening.key import PACKAGE_ID, Key, Trial, load_key

LANGUAGES: tuple[Language, ...] = get_args(Language)

MANIFEST = "survey.js"
_PACKAGE = Path("survey", "package")


@cache
def phrases(language: Language) -> dict[str, str]:
    resource = files("ampfit.listening") / "translations" / f"{language}.json"
    return dict(json.loads(resource.read_text(encoding="utf-8")))


def capture_label(key: Key, capture: str, language: Language) -> str:
    return phrases(language)["simulated"].format(name=capture) if key.captures[capture].simulated else capture


def trial_label(key: Key, trial: Trial, language: Language) -> str:
    return " · ".join(filter(None, [capture_label(key, trial.capture, language), trial.setting]))


def site_files(
    key: Key, settings: SurveySettings, wav: Callable[[str], bytes]
) -> Iterator[tuple[str, bytes]]:
    for name in _static_names():
        yield name, (files("ampfit.listening") / "page" / name).read_bytes()
    yield MANIFEST, f"const SURVEY = {json.dumps(_manifest(key, settings), indent=1)};\n".encode()
    # A page opened from a file may load scripts but not fetch audio, so each WAV travels inside a script.
    for code, name in _clip_names(key).items():
        yield name, b'receiveClip("%s", "%s");\n' % (code.encode(), base64.b64encode(wav(code)))


def built_key(workspace: Path) -> Key:
    """The key of the package that is in survey/ now."""
    manifest = workspace / _PACKAGE / MANIFEST
    if not (named := manifest.is_file() and PACKAGE_ID.search(manifest.read_text(encoding="latin-1"))):
        raise FormatError(f"{manifest}: is missing or damaged. Check --workspace, or run `dvc repro`.")
    return load_key(workspace, named[0])


def hosted_files(workspace: Path, key: Key) -> dict[str, bytes]:
    """The package's own files and no others, set to send the answers to their host."""
    folder = workspace / _PACKAGE
    if not key.page:
        raise FormatError(f"{folder}: has no clips. {' '.join(key.left_out)}".strip())
    names = [MANIFEST, *_static_names(), *_clip_names(key).values()]
    if missing := [name for name in names if not (folder / name).is_file()]:
        raise FormatError(f"{folder / missing[0]}: is missing. Run `dvc repro` to make it again.")
    contents = {name: (folder / name).read_bytes() for name in names}
    contents[MANIFEST] += b"SURVEY.collects = true;\n"
    return contents


def _static_names() -> list[str]:
    folder = files("ampfit.listening") / "page"
    return sorted(file.name for file in folder.iterdir() if file.name.endswith((".html", ".css", ".js")))


def _clip_names(key: Key) -> dict[str, str]:
    codes = {code for trial in key.page for code in trial.codes}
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
