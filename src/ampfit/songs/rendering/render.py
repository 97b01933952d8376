"""Songs rendered from MIDI files, with their stems and the true notes of one instrument's part."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.formats.midi import Track, read_tracks
from ampfit.songs.rendering import arranging, mixing, timbres
from ampfit.songs.rendering.arranging import Arrangement, notes_of
from ampfit.songs.rendering.soundfont import SoundFont, open_soundfont
from ampfit.songs.settings import BASS, InstrumentSettings, RenderSettings
from ampfit.songs.song import Song, Stem, write_song
from ampfit.synth.filters import amplitude
from ampfit.synth.notes import Note, transposed

_LONGEST_SECONDS = 1200.0
_KICKS = (35, 36)
_STAND_INS = (4, 26, 27, 28, 45, 80, 81, 87)  # programs that pass for one more kind of bass, played low
_ENVELOPE_SECONDS = 0.025
_FADED_DB, _INAUDIBLE_DB = -30.0, -32.0  # below the note's own peak, and below the usual note's

Take = tuple[list[Note], dict[Stem, Samples]]


def render_songs(
    midis: Sequence[Path],
    folder: Path,
    settings: RenderSettings,
    instrument: InstrumentSettings = BASS,
    root: Path = Path(),
) -> Iterator[Song]:
    """Each take of each file, in a folder of its own. A take depends on the file's name, not on its place."""
    fonts = [open_soundfont(root / path, settings.sample_rate) for path in settings.soundfonts]
    for number, path in enumerate(midis):
        if not (tracks := read_tracks(path)):
            raise FormatError(f"{path}: holds no notes. Remove it, or export it again with its tracks.")
        whole = arranging.as_written(tracks, instrument)
        length = max(note.end_seconds for note in notes_of(tracks)) + 0.5
        seconds = min(length, settings.seconds or _LONGEST_SECONDS)
        for take in range(settings.takes):
            random = np.random.default_rng(
                [settings.seed, zlib.crc32(path.stem.encode(errors="replace")), take]
            )
            renderer = _Renderer(fonts, instrument, settings.sample_rate, seconds, random)
            notes, stems = (
                renderer.varied(whole, settings.speeds) if settings.varied else renderer.as_written(whole)
            )
            peak = max(float(np.abs(stem).max()) for stem in (*stems.values(), sum(stems.values())))
            stems = {name: stem * np.float32(0.9 / max(peak, 1e-6)) for name, stem in stems.items()}
            yield write_song(folder / f"{number:04}-{take}", path.stem, settings.sample_rate, notes, stems)


@dataclass(frozen=True)
class _Renderer:
    fonts: Sequence[SoundFont]
    instrument: InstrumentSettings
    rate: int
    seconds: float
    random: Generator

    def as_written(self, whole: Arrangement) -> Take:
        take, font = arranging.excerpt(whole, self.seconds, self.random), self._font()
        part = font.play(take.part, self.seconds)
        sounding = [replace(t, notes=transposed(t.notes, font.transposition(t.program))) for t in take.part]
        drums, rest = font.play(take.drums, self.seconds), font.play(take.rest, self.seconds)
        return _audible(notes_of(sounding), part, self.rate), {"part": part, "drums": drums, "rest": rest}

    def varied(self, whole: Arrangement, speeds: Sequence[float]) -> Take:
        take = arranging.varied(whole, self.instrument, self.seconds, speeds, self.random)
        notes, dry = self._part(notes_of(take.part))
        stems: dict[Stem, Samples] = {
            "part": mixing.at_level(self._amplified(dry)),
            "drums": mixing.at_level(self._drums(take.drums), self.random.normal(-1, 2)),
            "rest": mixing.at_level(self._rest(take.rest), self.random.normal(2, 2)),
        }
        if self._chance(0.1):
            stems = {
                name: mixing.through_a_codec(stem, self.rate, self.random) for name, stem in stems.items()
            }
        return _audible(notes, dry, self.rate), stems

    def _part(self, notes: list[Note]) -> tuple[list[Note], Samples]:
        random, is_line = self.random, self.instrument.voices == 1
        if self._chance(0.04):
            notes = [replace(note, bends=()) for note in notes]
            return notes, timbres.plucked(notes, self._length, self.rate, random)
        if self._chance(0.45):
            timbre = timbres.synthesiser if is_line and self._chance(0.25) else timbres.string
            return notes, timbre(random).play(notes, self._length, self.rate, random)
        font = self._font()
        programs = _STAND_INS if is_line and self._chance(0.1) else self.instrument.programs
        program = programs[int(len(programs) * random.random() ** 1.4)]  # the first are the commonest
        bank = int(random.choice([0, *font.banks(program)]))
        # Playing other keys, bent back to the same pitch, picks other samples and so varies the timbre.
        stretch = int(random.integers(-5, 8))
        keys = [
            replace(note, bends=tuple((time, bend - stretch) for time, bend in note.bends or [(0.0, 0.0)]))
            for note in transposed(notes, stretch - font.transposition(program, bank))
        ]
        return notes, font.play([Track(program, keys)], self.seconds, bank)

    def _amplified(self, part: Samples) -> Samples:
        random = self.random
        if self._chance(0.35):
            part = part * mixing.compressor_gain(part, self.rate, random)
        if self._chance(0.15):
            part = mixing.driven(part, self.rate, random) + mixing.at_level(part, random.uniform(-10, 8))
        elif self._chance(0.25):
            part = mixing.saturated(part, random)
        if self._chance(0.06):
            part = mixing.chorused(part, self.rate, random)
        return mixing.in_a_room(part, self.rate, random, -10) if self._chance(0.2) else part

    def _drums(self, tracks: list[Track]) -> Samples:
        notes, random = notes_of(tracks), self.random
        kicks = [note for note in notes if round(note.pitch) in _KICKS] if self._chance(0.5) else []
        others = [note for note in notes if not (kicks and round(note.pitch) in _KICKS)]
        tuning = random.uniform(-3, 3)
        tuned = [replace(note, pitch=round(note.pitch), bends=((0.0, tuning),)) for note in others]
        drums = mixing.at_level(
            self._font().play([replace(t, notes=tuned) for t in tracks[:1]], self.seconds)
        )
        drums += mixing.at_level(timbres.kicks(kicks, self._length, self.rate, random), random.uniform(-3, 8))
        return mixing.in_a_room(drums, self.rate, random, -4) if self._chance(0.5) else drums

    def _rest(self, tracks: list[Track]) -> Samples:
        random = self.random
        guitars = [track for track in tracks if track.program in arranging.GUITARS and self._chance(0.35)]
        others = [track for track in tracks if not any(track is guitar for guitar in guitars)]
        rest = mixing.at_level(self._font().play(others, self.seconds))
        for guitar in guitars[-2:]:
            clean = self._font().play([replace(guitar, program=27)], self.seconds)
            rest += mixing.at_level(mixing.driven(clean, self.rate, random), random.uniform(-6, 3))
        if self._chance(0.35):
            voice = timbres.singer(random).play(
                arranging.sung(self.seconds, random), self._length, self.rate, random
            )
            rest += mixing.at_level(voice, random.uniform(-5, 4))
        return mixing.in_a_room(rest, self.rate, random, -1) if self._chance(0.6) else rest

    @property
    def _length(self) -> int:
        return round(self.seconds * self.rate)

    def _font(self) -> SoundFont:
        return self.fonts[int(self.random.integers(len(self.fonts)))]

    def _chance(self, probability: float) -> bool:
        return self.random.random() < probability


def _audible(notes: Sequence[Note], part: Samples, sample_rate: int) -> list[Note]:
    """A note ends where it has faded, though its key is still down. One that made no sound is left out."""
    step = round(_ENVELOPE_SECONDS * sample_rate)
    envelope = np.maximum.reduceat(np.abs(part), np.arange(0, len(part), step))
    firsts = [int(note.start_seconds * sample_rate / step) for note in notes]
    spans = [
        envelope[first : int(note.end_seconds * sample_rate / step) + 1]
        for note, first in zip(notes, firsts, strict=True)
    ]
    peaks = [float(span.max(initial=0)) for span in spans]
    least = max(amplitude(_INAUDIBLE_DB) * float(np.median(peaks or [0])), 1e-6)
    kept = []
    for note, first, span, peak in zip(notes, firsts, spans, peaks, strict=True):
        if peak > least:
            faded = (
                (first + int(np.flatnonzero(span > amplitude(_FADED_DB) * peak)[-1]) + 1) * step / sample_rate
            )
            kept.append(replace(note, held_seconds=min(note.held_seconds, faded - note.start_seconds)))
    return kept
