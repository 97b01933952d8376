"""A config and clips for webMUSHRA, laid out to be copied into its configs/ folder."""

from collections.abc import Callable, Iterator
from html import escape

import yaml

from ampfit.config.survey import Language, SurveySettings
from ampfit.listening.build.site import phrases, trial_label
from ampfit.listening.key import Key, Trial

TRAINING_ID = "training"
CONFIG, CLIPS = "ampfit.yaml", "ampfit-clips"


def webmushra_files(
    key: Key, settings: SurveySettings, wav: Callable[[str], bytes]
) -> Iterator[tuple[str, bytes]]:
    yield CONFIG, yaml.safe_dump(_config(key, settings), sort_keys=False, allow_unicode=True).encode()
    for code in sorted(code for trial in key.webmushra for code in trial.codes):
        yield f"{CLIPS}/{code}.wav", wav(code)


def _config(key: Key, settings: SurveySettings) -> dict[str, object]:
    language = settings.language or "en"
    say = phrases(language)
    title = escape(settings.title or say["title"])  # webMUSHRA inserts names and contents as HTML
    rated = [_page(key, trial, language) for trial in key.webmushra]
    welcome = f"{say['welcome.intro']} {say['welcome.headphones']}" if rated else say["empty"]
    pages: list[object] = [{"type": "generic", "id": "welcome", "name": title, "content": welcome}]
    if rated:
        practice = {"id": TRAINING_ID, "name": say["training.title"], "content": say["webmushra.training"]}
        pages += [_page(key, key.webmushra[0], language) | practice, ["random", *rated]]
    pages.append({"type": "finish", "name": say["done.title"], "showResults": False, "writeResults": True})
    return {
        "testname": title,
        "testId": key.package,
        "language": language,
        "bufferSize": 2048,
        "stopOnErrors": True,
        "showButtonPreviousPage": True,
        "remoteService": "service/write.php",
        "pages": pages,
    }


def _page(key: Key, trial: Trial, language: Language) -> dict[str, object]:
    folder = f"configs/{CLIPS}"
    return {
        "type": "mushra",
        "id": trial.id,
        "name": escape(trial_label(key, trial, language)),
        "content": phrases(language)["mushra.intro"],
        "showWaveform": False,
        "enableLooping": True,
        "randomize": True,
        "showConditionNames": False,
        "reference": f"{folder}/{trial.reference}.wav",
        # webMUSHRA's own anchors are not matched in loudness, and crash its page at 88.2 or 96 kHz.
        "createAnchor35": False,
        "createAnchor70": False,
        "stimuli": {code: f"{folder}/{code}.wav" for code in trial.clips},
    }
