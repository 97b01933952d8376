"""What listeners read, in each language."""

import json
from functools import cache
from importlib.resources import files
from typing import get_args

from ampfit.config.survey import Language
from ampfit.listening.key import Key

LANGUAGES: tuple[Language, ...] = get_args(Language)


@cache
def phrases(language: Language) -> dict[str, str]:
    resource = files("ampfit.listening") / "translations" / f"{language}.json"
    return dict(json.loads(resource.read_text(encoding="utf-8")))


def capture_label(key: Key, capture: str, language: Language) -> str:
    return phrases(language)["simulated"].format(name=capture) if key.captures[capture].simulated else capture
