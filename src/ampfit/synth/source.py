"""Notes to audio."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ampfit.audio.signal import Samples
from ampfit.config.synth import MAX_SECONDS, RANDOM_SECONDS, SourceSettings
from ampfit.errors import ConfigError
from ampfit.synth import instruments
from ampfit.synth.filters import Wave, amplitude, fade_out
from ampfit.synth.notes import Note, random_performance

_SHORTEST_PERIOD_SAMPLES = 6

ReadMidi = Callable[[Path, bool], list[Note]]  # the file, and whether percussion counts


@dataclass(frozen=True)
class _Voice:
    play: Callable[[float, float, int, int, Generator], Wave]  # hz, velocity, length, sample rate, random
    release_seconds: float


_VOICES = {
    "guitar": _Voice(instruments.guitar, 0.06),
    "overdriven_guitar": _Voice(instruments.overdriven_guitar, 0.06),
    "harp": _Voice(instruments.harp, 0.3),
    "drum": _Voice(instruments.drum, 0.25),
    "clarinet": _Voice(instruments.clarinet, 0.06),
    "bell": _Voice(instruments.bell, 1.5),
    "trombone": _Voice(instruments.trombone, 0.08),
}
_PLAYS_CHORDS = ("guitar", "harp", "additive")


def render_source(
    settings: SourceSettings, root: Path = Path(), read_midi: ReadMidi | None = None
) -> Samples:
    """Play the MIDI file, which `read_midi` reads, or else a random performance. Files are under `root`."""
    if settings.midi:
        if read_midi is None:
            raise ConfigError(f"{settings.midi}: nothing was given to read this file. Pass `read_midi`.")
        notes = read_midi(root / settings.midi, settings.instrument == "drum")
        return render_notes(notes, settings, root)
    seconds = settings.seconds or RANDOM_SECONDS
    random = np.random.default_rng(settings.seed)
    notes = random_performance(seconds, random, chords=settings.instrument in _PLAYS_CHORDS)
    return render_notes(notes, settings.model_copy(update={"seconds": seconds}), root)


def render_notes(notes: Sequence[Note], settings: SourceSettings, root: Path = Path()) -> Samples:
    """Play `notes` for `settings.seconds`, or else until the last has faded."""
    voice, rate = _voice(settings, root), settings.sample_rate
    ends = (note.end_seconds + voice.release_seconds for note in notes)
    seconds = settings.seconds or max(ends, default=0)
    if seconds > MAX_SECONDS:
        raise ConfigError(
            f"{settings.midi or 'The part'}: lasts {seconds / 3600:.1f} hours, and the limit is one. "
            "Set `seconds` to play its start."
        )
    mix = np.zeros(round(seconds * rate), np.float32)
    for index, note in enumerate(notes):
        room = mix[round(note.start_seconds * rate) :]
        if len(room):
            wave = _play(note, voice, len(room), rate, np.random.default_rng([settings.seed, 1, index]))
            room[: len(wave)] += wave
    fade_out(mix, rate // 200)
    mix *= amplitude(settings.peak_dbfs) / float(np.abs(mix).max(initial=0) or 1)
    return mix


def _voice(settings: SourceSettings, root: Path) -> _Voice:
    if settings.sample:
        return _Voice(instruments.load_sampler(root / settings.sample, settings.sample_hz).play, 0.08)
    if settings.instrument == "additive":
        return _Voice(partial(instruments.additive, settings.partials or instruments.DEFAULT_PARTIALS), 0.1)
    return _VOICES[settings.instrument]


def _play(note: Note, voice: _Voice, room_samples: int, sample_rate: int, random: Generator) -> Wave:
    hz = note.hz
    while sample_rate / hz < _SHORTEST_PERIOD_SAMPLES:
        hz /= 2
    release = round(voice.release_seconds * sample_rate)
    length = min(round(note.held_seconds * sample_rate), room_samples) + release
    wave = voice.play(hz, note.velocity, length, sample_rate, random)
    fade_out(wave, release)
    return (note.velocity * note.volume) ** 2 * wave[:room_samples]  # General MIDI's loudness curve
