"""Dealing the clips into trials under codes that say nothing about them."""

import hashlib
import hmac
import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.survey import Design, SurveySettings
from ampfit.listening.build.material import Material
from ampfit.listening.build.stimuli import Stimuli, wav_bytes
from ampfit.listening.key import REAL, Key, Trial

_SCHEME = 1  # raise it with any change to the dealing, so that no package meets a key dealt another way


class Dealer:
    """Every choice is a keyed hash of the material, so that codes and ids tell nothing about each other."""

    def __init__(self, secret: bytes, material: Material, settings: SurveySettings) -> None:
        self._seed = hmac.digest(secret, _fingerprint(material, settings), "sha256")
        self._draws = count()
        self._clips: dict[str, Samples] = {}
        self._material = material
        self.package = "pk" + self._hash("package").hex()[:8]
        self.key = Key(
            package=self.package,
            captures=material.captures,
            page=tuple(self._page_trials(settings)),
            forms=tuple(self._forms_trials()),
            webmushra=tuple(self._webmushra_trials()),
            left_out=tuple(material.left_out),
        )

    def wav(self, code: str) -> bytes:
        return wav_bytes(
            self._clips[code], np.random.default_rng(int.from_bytes(self._hash(f"dither {code}")))
        )

    def _page_trials(self, settings: SurveySettings) -> Iterator[Trial]:
        if "identify" in settings.designs:
            for stimuli in self._material.secret:
                yield self._trial("identify", stimuli, self._coded(stimuli, stimuli.clips))
        if "mushra" in settings.designs:
            for stimuli in self._material.referenced:
                yield self._trial("mushra", stimuli, self._coded(stimuli, stimuli.clips), REAL)
        if "abx" in settings.designs:
            for capture, facts in self._material.captures.items():
                passages = [stimuli for stimuli in self._material.referenced if stimuli.capture == capture]
                for model in self._shuffled(facts.models) if passages else ():
                    yield from self._abx_trials(passages, model, settings.abx_trials)

    def _abx_trials(self, passages: Sequence[Stimuli], model: str, trials: int) -> Iterator[Trial]:
        pairs = [(stimuli, self._coded(stimuli, (REAL, model))) for stimuli in passages[:trials]]
        for index in range(trials):
            stimuli, clips = pairs[index % len(pairs)]
            yield self._trial("abx", stimuli, clips, self._shuffled((REAL, model))[0])

    def _forms_trials(self) -> Iterator[Trial]:
        numbers = count(1)
        for stimuli in self._material.secret:
            clips = {str(next(numbers)): condition for condition in self._shuffled(stimuli.clips)}
            self._clips |= {number: stimuli.clips[condition] for number, condition in clips.items()}
            yield self._trial("identify", stimuli, clips)

    def _webmushra_trials(self) -> Iterator[Trial]:
        """webMUSHRA makes its own hidden reference and anchors."""
        for stimuli in self._material.referenced:
            models = self._material.captures[stimuli.capture].models
            yield self._trial("mushra", stimuli, self._coded(stimuli, models), REAL)

    def _trial(self, design: Design, stimuli: Stimuli, clips: dict[str, str], reference: str = "") -> Trial:
        return Trial(
            id="t" + self._draw(),
            design=design,
            capture=stimuli.capture,
            start_seconds=stimuli.start_seconds,
            seconds=stimuli.seconds,
            clips=clips,
            reference=self._new_file(stimuli.clips[reference]) if reference else None,
            reference_condition=reference or REAL,
        )

    def _coded(self, stimuli: Stimuli, conditions: Iterable[str]) -> dict[str, str]:
        return dict(sorted((self._new_file(stimuli.clips[name]), name) for name in conditions))

    def _new_file(self, clip: Samples) -> str:
        code = "c" + self._draw()
        self._clips[code] = clip
        return code

    def _shuffled(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda _: self._draw())

    def _draw(self) -> str:
        return self._hash(f"draw {next(self._draws)}").hex()[:11]

    def _hash(self, label: str) -> bytes:
        return hmac.digest(self._seed, label.encode(), "sha256")


def _fingerprint(material: Material, settings: SurveySettings) -> bytes:
    """What listeners hear and are asked, and of which runs. Wording and measured speeds do not count."""
    runs = [
        (capture, model, facts.run_key)
        for capture, capture_facts in material.captures.items()
        for model, facts in capture_facts.models.items()
    ]
    abx_trials = settings.abx_trials if "abx" in settings.designs else 0
    digest = hashlib.sha256(json.dumps([_SCHEME, sorted(set(settings.designs)), abx_trials, runs]).encode())
    for stimuli in (*material.secret, *material.referenced):
        for clip in stimuli.clips.values():
            digest.update(clip.tobytes())
    return digest.digest()
