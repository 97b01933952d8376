"""Random windows of songs, read from disk as they are needed, remixed, and labelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.songs.inference.features import has_central_lows, rms
from ampfit.songs.rendering import mixing
from ampfit.songs.settings import InputStem
from ampfit.songs.song import Beat, Song, Stem
from ampfit.synth.filters import amplitude
from ampfit.synth.notes import Note

# The share of remixes that are only noise, only the instrument, or lack it; then those that lack a stem.
_NOISE_ONLY, _ALONE, _ABSENT = 0.01, 0.09, 0.09
_NO_DRUMS, _NO_REST = 0.18, 0.06
_MONO, _PANNED = 0.2, 0.25


@dataclass(frozen=True)
class Window:
    """`audio` is as in `features`. `part` is the instrument's share of it, or `audio` if that is unknown."""

    audio: Samples
    part: Samples
    notes: list[Note]
    beats: list[Beat]


@dataclass(frozen=True)
class Windows:
    songs: Sequence[Song]
    hears: InputStem
    augment: bool
    stereo: bool
    sample_rate: int
    length: int
    margin: int  # samples at each end that only give the features their context

    def draw(self, random: Generator) -> Window:
        song, semitones = self.songs[int(random.integers(len(self.songs)))], 0.0
        rows = 2 if self.stereo and not (self.augment and random.random() < _MONO) else 1
        if self.augment:
            detuning = random.uniform(-0.5, 0.5) if random.random() < 0.3 else random.normal(0, 0.06)
            semitones = int(random.integers(-2, 3)) + detuning
        speed = 2 ** (semitones / 12)
        step = speed * song.sample_rate / self.sample_rate
        slack = max(0.0, song.frames - (self.length - 2 * self.margin) * step)
        start = round(random.uniform(0, slack) - self.margin * step)

        def read(stem: Stem) -> Samples:
            if not song.has(stem):
                return np.zeros((rows, self.length), np.float32)
            samples = song.mid_and_side(stem, start, int((self.length + 2) * step) + 1)[:rows]
            return np.stack([soxr.resample(row, step, 1, "MQ")[: self.length] for row in samples])

        labels = song.labels()
        notes = _moved(labels.notes, start / song.sample_rate, speed, self.length / self.sample_rate)
        beats = [((seconds - start / song.sample_rate) / speed, number) for seconds, number in labels.beats]
        if self.augment and self.hears == "mix" and song.has_sources:
            audio, part = self._remixed(read, bool(notes), random)
            notes = notes if part.any() else []
        else:
            audio = read(self.hears)
            part = read("part") if self.hears != "part" and song.has("part") else audio
        if self.stereo:
            audio, part = (np.pad(each, ((0, 2 - rows), (0, 0))) for each in (audio, part))
            if not has_central_lows(audio):
                audio[1] = part[1] = 0
        # Inference normalises whole chunks, so a window within one may be quieter than an RMS of 1.
        level_db = (
            random.normal(0, 3) - random.uniform(0, 18) * (random.random() < 0.15) if self.augment else 0
        )
        gain = np.float32(amplitude(level_db) / max(rms(audio[0]), 1e-5))
        return Window(gain * audio, gain * part, notes, beats)

    def _remixed(
        self, read: Callable[[Stem], Samples], has_notes: bool, random: Generator
    ) -> tuple[Samples, Samples]:
        """The mix and the part in it, after new equalisers, levels, widths and mastering."""

        def coloured(name: Stem, gain_db: float, low_cuts: float) -> Samples:
            changed = mixing.equalised(stem := read(name), self.sample_rate, random, 3, low_cuts)
            changed[1:] *= random.choice([-1, 1]) * min(1, random.uniform(0.3, 2))
            return mixing.at_level(changed, gain_db) * np.float32(rms(stem[0]) * random.choice([-1, 1]))

        kind, part = random.random(), coloured("part", 0, 0.12)
        part[1:] += random.normal(0, 0.3) * (random.random() < _PANNED) * part[0]
        drums = rest = np.zeros_like(part)
        if kind > _NOISE_ONLY + _ALONE * has_notes:
            if random.random() > (_NO_DRUMS if has_notes else 0.55):
                drums = coloured("drums", random.normal(-0.5, 3.5), 0.15)
            if random.random() > _NO_REST:
                rest = coloured("rest", random.normal(0.5, 4), 0.4)
                if not rest[1:].any():  # or in songs that are mono, only the part would ever be off centre
                    rest[1:] = random.uniform(-0.8, 0.8) * rest[0]
        if not _NOISE_ONLY < kind < 1 - _ABSENT:
            part = np.zeros_like(part)
        elif random.random() < 0.06:  # it ducks under the drums
            part = part * mixing.compressor_gain(drums[0], self.sample_rate, random)
        mix = part + drums + rest
        if random.random() < 0.4 or kind < _NOISE_ONLY:
            level = max(rms(mix[0]), 1e-3) * amplitude(random.uniform(-55, -22))
            mix[0] += np.float32(level) * mixing.noise_floor(self.length, self.sample_rate, random)
        for mastering in (mixing.compressor_gain, mixing.limiter_gain):
            if random.random() < 0.35:
                gain = mastering(mix[0], self.sample_rate, random)
                mix, part = gain * mix, gain * part
        if random.random() < 0.1 and (ceiling := random.uniform(2.5, 4) * rms(mix[0])):
            mix = np.tanh(mix / ceiling) * np.float32(ceiling)
        return mix, part


def _moved(notes: Sequence[Note], start_seconds: float, speed: float, seconds: float) -> list[Note]:
    return [
        replace(
            note,
            start_seconds=(note.start_seconds - start_seconds) / speed,
            held_seconds=note.held_seconds / speed,
            pitch=note.pitch + 12 * float(np.log2(speed)),
            bends=tuple((time / speed, semitones) for time, semitones in note.bends),
        )
        for note in notes
        if note.end_seconds > start_seconds and note.start_seconds < start_seconds + speed * seconds
    ]


def piano_rolls(
    notes: Sequence[Note], pitches: NDArray[Any], times: NDArray[Any], bins_a_semitone: int
) -> tuple[Samples, Samples]:
    """Salience and onsets, as (pitches, times). Soft edges place a note between bins and between frames.

    With one bin to a semitone, a note has the nearest alone.
    """
    hop_seconds = times[1] - times[0]
    salience, onsets = np.zeros((2, len(pitches), len(times)), np.float32)
    for note in notes:
        edges = [note.start_seconds - 2 * hop_seconds, note.end_seconds + 2 * hop_seconds]
        span = slice(*np.searchsorted(times, edges))
        since = times[span] - note.start_seconds
        away = np.abs(pitches[:, None] - note.pitch_at(since)) * bins_a_semitone
        ridge = np.clip(1.5 - away, 0, 1) if bins_a_semitone > 1 else away < 0.5
        sounding = np.clip(0.5 + np.minimum(since, note.held_seconds - since) / hop_seconds, 0, 1)
        salience[:, span] += ridge * sounding
        onsets[:, span] += ridge * np.clip(1.5 - np.abs(since) / hop_seconds, 0, 1)
    return np.minimum(salience, 1), np.minimum(onsets, 1)
