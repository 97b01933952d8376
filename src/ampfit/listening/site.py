"""The files of the static page."""

import base64
import json
from collections.abc import Callable, Iterator
from importlib.resources import files

from ampfit.config.survey import SurveySettings
from ampfit.listening.key import Key, clip_codes
from ampfit.listening.wording import LANGUAGES, phrases

MANIFEST = "survey.js"


def site_files(
    key: Key, settings: SurveySettings, wav: Callable[[str], bytes]
) -> Iterator[tuple[str, bytes]]:
    for name in static_names():
        yield name, (files("ampfit.listening") / "page" / name).read_bytes()
    yield MANIFEST, f"const SURVEY = {json.dumps(_manifest(key, settings), indent=1)};\n".encode()
    # A page opened from a file may load scripts but not fetch audio, so each WAV travels inside a script.
    for code, name in clip_names(key).items():
        yield name, b'receiveClip("%s", "%s");\n' % (code.encode(), base64.b64encode(wav(code)))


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
