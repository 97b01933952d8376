"""Seeded songs for a small band of ampfit's own instruments. They need no outside data, and are easy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ampfit.audio.signal import Samples
from ampfit.config.synth import Partial, SourceSettings
from ampfit.errors import ConfigError
from ampfit.songs.datasets.candidate import Candidate, Found, notes_within
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.song import write_song
from ampfit.synth.notes import Note
from ampfit.synth.source import render_notes

SECONDS = 12.0
_LOW_E = 28
_MINOR = (0, 2, 3, 5, 7, 8, 10)
_KICK = (
    Partial(attack_ms=1, decay_ms=50, sustain=0),
    Partial(ratio=1.6, attack_ms=0, decay_ms=15, sustain=0),
)
_RMS = 0.04


def files(settings: DatasetSettings, home: Path) -> dict[str, Path]:
    return {}


def candidates(settings: DatasetSettings, home: Path) -> list[Candidate]:
    if settings.instrument.name not in ("bass", "guitar"):
        raise ConfigError(f"Composed songs have no {settings.instrument.name}. Choose bass or guitar.")
    names = (f"song{number}" for number in range(1, (settings.composed or 0) + 1))
    return [Candidate(name, partial(_read, index, name, settings)) for index, name in enumerate(names)]


def _read(index: int, name: str, settings: DatasetSettings, folder: Path) -> Iterator[Found]:
    random, seconds = np.random.default_rng([settings.seed, index]), settings.seconds or SECONDS
    score = {player: notes_within(notes, 0, seconds) for player, notes in _score(seconds, random).items()}

    def played(player: str, level_db: float, **voice: object) -> Samples:
        common = {"seconds": seconds, "sample_rate": settings.sample_rate, "seed": random.integers(2**31)}
        samples = render_notes(score[player], SourceSettings.model_validate(common | voice))
        gain = _RMS * 10 ** ((level_db + random.uniform(-3, 3)) / 20) / max(samples.std(), 1e-9)
        return np.asarray(gain * samples, np.float32)

    synth_bass = [
        Partial(ratio=n, level_db=random.uniform(-14, -4) * np.log2(n), attack_ms=4) for n in range(1, 9)
    ]
    bass = {"instrument": "additive", "partials": synth_bass} if random.random() < 0.4 else {}
    band = {
        "bass": played("bass", 0, **bass),
        "guitar": played("guitar", -1, instrument=random.choice(["guitar", "overdriven_guitar"]).item()),
        "lead": played("lead", -4, instrument=random.choice(["clarinet", "trombone", "harp"]).item()),
    }
    drums = played("kick", -4, instrument="additive", partials=_KICK) + played("snare", -8, instrument="drum")
    part = band.pop(settings.instrument.name)
    notes = sorted(score[settings.instrument.name], key=lambda note: note.start_seconds)
    rest = np.sum(list(band.values()), axis=0)
    yield Found(
        write_song(folder, name, settings.sample_rate, notes, {"part": part, "drums": drums, "rest": rest}),
        name,
    )


def _score(seconds: float, random: Generator) -> dict[str, list[Note]]:
    """Bars of eight quavers in a minor key, with a new chord in each."""
    quaver, key = 30 / random.uniform(80, 150), _LOW_E + int(random.integers(10))
    score: dict[str, list[Note]] = {player: [] for player in ("bass", "guitar", "lead", "kick", "snare")}

    def pitch(degree: int) -> int:
        return key + 12 * (degree // 7) + _MINOR[degree % 7]

    def rhythm(bar: float, density: float) -> Iterator[Note]:
        steps = np.flatnonzero(np.r_[True, random.random(7) < density])
        for step, length in zip(steps, np.diff(steps, append=8), strict=True):
            start = bar + step * quaver + random.uniform(0, 0.01)
            held = length * quaver * random.uniform(0.6, 0.9)
            yield Note(float(start), float(held), 0, random.uniform(0.75, 1))

    for bar in np.arange(0.2, seconds, 8 * quaver).tolist():
        root = int(random.choice([0, 2, 3, 4, 5, 6]))
        for note in rhythm(bar, 0.55):
            score["bass"].append(replace(note, pitch=pitch(root + int(random.choice([0, 0, 0, 1, 2, 4, 7])))))
        for note in rhythm(bar, 0.2):
            score["guitar"] += [replace(note, pitch=pitch(root + degree)) for degree in (7, 11, 16)]
        score["lead"] += [
            replace(note, pitch=pitch(int(random.integers(14, 26)))) for note in rhythm(bar, 0.4)
        ]
        score["kick"] += [
            Note(bar + step * quaver, 0.1, key + 3.5) for step in (0, 4, int(random.choice([3, 5, 7])))
        ]
        score["snare"] += [Note(bar + step * quaver, 0.05, 45) for step in (2, 6)]
    return score
