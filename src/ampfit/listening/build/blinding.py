"""Blinding: clips go into trials under random codes that say nothing about them.

Each capture is blinded alone, so its clips stay the same when other captures come and go. Any change to its
own clips renames all of them: otherwise the one file that outlived a retraining would be the real one.
"""

import hashlib
import hmac
import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.survey import Design, SurveySettings
from ampfit.listening.build.material import CaptureMaterial, Material
from ampfit.listening.build.stimuli import Stimuli, wav_bytes
from ampfit.listening.key import LOW_ANCHOR, MID_ANCHOR, REAL, Key, Trial

_SCHEME = 2  # raise it with any change to the blinding, so that no code is ever given to other bytes
_ATTEMPTS = 8
_DESIGN_ORDER = ("identify", "mushra", "abx")  # identify comes first, since the others reveal the real clip


class Blinding:
    """The trials of every capture, and the file of each code."""

    def __init__(self, secret: bytes, material: Material, settings: SurveySettings) -> None:
        self._secret = secret
        self._files: dict[str, tuple[_BlindedCapture, str]] = {}
        page: list[Trial] = []
        forms: list[Trial] = []
        webmushra: list[Trial] = []
        numbers = map(str, count(1))
        for capture in material.captures:
            blinded = _BlindedCapture(secret, capture, settings)
            page += blinded.page
            webmushra += blinded.webmushra
            self._files |= {code: (blinded, code) for code in blinded.clips}
            # A running number only renames a file. Its dither comes from the code, which is never shown.
            for trial in blinded.forms:
                codes = {next(numbers): code for code in trial.clips}
                self._files |= {number: (blinded, code) for number, code in codes.items()}
                numbered = {number: trial.clips[code] for number, code in codes.items()}
                forms.append(trial.model_copy(update={"clips": numbered}))
        self._key = Key(
            package="",
            captures={capture.name: capture.facts for capture in material.captures},
            page=tuple(sorted(page, key=lambda trial: _DESIGN_ORDER.index(trial.design))),
            forms=tuple(forms),
            webmushra=tuple(webmushra),
            left_out=tuple(material.left_out),
        )

    def candidates(self) -> Iterator[Key]:
        """The key, under one package id after another. Ids are short, so the first may be taken."""
        for attempt in range(_ATTEMPTS):
            digest = hmac.digest(
                self._secret, f"package {attempt} {self._key.assignment()}".encode(), "sha256"
            )
            yield self._key.model_copy(update={"package": "pk" + digest.hex()[:8]})

    def wav(self, code: str) -> bytes:
        blinded, own_code = self._files[code]
        return blinded.wav(own_code)


class _BlindedCapture:
    """Every choice is a keyed hash of one capture's material, so codes and ids tell nothing of each other."""

    def __init__(self, secret: bytes, capture: CaptureMaterial, settings: SurveySettings) -> None:
        self._seed = hmac.digest(secret, _fingerprint(capture, settings), "sha256")
        self._draws = count()
        self._capture = capture
        self.clips: dict[str, Samples] = {}
        self.page = list(self._page_trials(settings))
        self.forms = [
            self._trial("identify", one, self._coded(one, one.clips)) for one in capture.unreferenced
        ]
        self.webmushra = list(self._webmushra_trials())

    def wav(self, code: str) -> bytes:
        noise = np.random.default_rng(int.from_bytes(self._hash(f"dither {code}")))
        return wav_bytes(self.clips[code], noise)

    def _page_trials(self, settings: SurveySettings) -> Iterator[Trial]:
        capture = self._capture
        if "identify" in settings.designs:
            for stimuli in capture.unreferenced:
                yield self._trial("identify", stimuli, self._coded(stimuli, stimuli.clips))
        if "mushra" in settings.designs:
            for stimuli in capture.referenced:
                yield self._trial("mushra", stimuli, self._coded(stimuli, stimuli.clips), REAL)
        if "abx" in settings.designs and capture.referenced:
            for model in self._shuffled(capture.facts.models):
                yield from self._abx_trials(capture.referenced, model, settings.abx_trials)

    def _webmushra_trials(self) -> Iterator[Trial]:
        """webMUSHRA hides the reference by itself. Anchors are coded last, so they change no other code."""
        passages, models = self._capture.referenced, self._capture.facts.models
        trials = [self._trial("mushra", one, self._coded(one, models), REAL) for one in passages]
        for trial, stimuli in zip(trials, passages, strict=True):
            clips = trial.clips | self._coded(stimuli, (LOW_ANCHOR, MID_ANCHOR))
            yield trial.model_copy(update={"clips": dict(sorted(clips.items()))})

    def _abx_trials(self, passages: Sequence[Stimuli], model: str, trials: int) -> Iterator[Trial]:
        pairs = [(stimuli, self._coded(stimuli, (REAL, model))) for stimuli in passages[:trials]]
        for index in range(trials):
            stimuli, clips = pairs[index % len(pairs)]
            yield self._trial("abx", stimuli, clips, self._shuffled((REAL, model))[0])

    def _trial(self, design: Design, stimuli: Stimuli, clips: dict[str, str], reference: str = "") -> Trial:
        return Trial(
            id="t" + self._draw(),
            design=design,
            capture=self._capture.name,
            start_seconds=stimuli.start_seconds,
            seconds=stimuli.seconds,
            clips=clips,
            reference=self._new_file(stimuli.clips[reference]) if reference else None,
            reference_condition=reference or REAL,
            setting=stimuli.setting,
        )

    def _coded(self, stimuli: Stimuli, conditions: Iterable[str]) -> dict[str, str]:
        """In the order of the codes, which is a random one."""
        return dict(sorted((self._new_file(stimuli.clips[name]), name) for name in conditions))

    def _new_file(self, clip: Samples) -> str:
        code = "c" + self._draw()
        self.clips[code] = clip
        return code

    def _shuffled(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda _: self._draw())

    def _draw(self) -> str:
        return self._hash(f"draw {next(self._draws)}").hex()[:11]

    def _hash(self, label: str) -> bytes:
        return hmac.digest(self._seed, label.encode(), "sha256")


def _fingerprint(capture: CaptureMaterial, settings: SurveySettings) -> bytes:
    """What listeners hear and are asked of this capture. Wording and measured figures do not count."""
    passages = [
        [(list(one.clips), one.seconds) for one in some]
        for some in (capture.unreferenced, capture.referenced)
    ]
    abx_trials = settings.abx_trials if "abx" in settings.designs else 0
    asked = [_SCHEME, capture.name, passages, sorted(set(settings.designs)), abx_trials]
    digest = hashlib.sha256(json.dumps(asked).encode())
    for stimuli in (*capture.unreferenced, *capture.referenced):
        for clip in stimuli.clips.values():
            digest.update(clip.tobytes())
    return digest.digest()
