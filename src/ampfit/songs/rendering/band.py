"""A take as a record would have it: who plays each track on what, through which amplifier, and where."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ampfit.audio.signal import Samples
from ampfit.formats.midi import Track
from ampfit.songs.rendering import arranging, mixing, timbres
from ampfit.songs.rendering.arranging import Arrangement, notes_of
from ampfit.songs.rendering.mixing import at_level, panned
from ampfit.songs.rendering.sampler import Recordings, Touch, sampled
from ampfit.songs.rendering.soundfont import SoundFont
from ampfit.songs.settings import InstrumentSettings
from ampfit.songs.song import Stem
from ampfit.synth.filters import amplitude
from ampfit.synth.notes import Note, transposed

_DRUM_KEYS = {"kick": (35, 36), "snare": (38, 40), "tom": (41, 43, 45, 47, 48, 50)}
_STAND_INS = (26, 27, 28, 38, 45, 80, 81, 87)  # programs that pass for one more kind of bass, played low
_TOUCHES: tuple[Touch, ...] = ("fingered", "fingered", "fingered", "picked", "picked", "slapped", "muted")
_LOWEST_GUITAR = 36

T = TypeVar("T")


@dataclass(frozen=True)
class Band:
    fonts: Sequence[SoundFont]
    recordings: Recordings
    instrument: InstrumentSettings
    rate: int
    seconds: float
    random: Generator

    def play(self, take: Arrangement) -> tuple[Samples, dict[Stem, Samples]]:
        """The part before any effect, and the stems as mid and side."""
        dry = self._part(notes_of(take.part))
        stems: dict[Stem, Samples] = {
            "part": at_level(self._amplified(dry)),
            "drums": at_level(self._drums(take.drums), self.random.normal(0.5, 2)),
            "rest": at_level(self._rest(take.rest), self.random.normal(2, 2)),
        }
        if self._chance(0.05):
            for stem in stems.values():
                stem[0] = mixing.through_a_codec(stem[0], self.rate, self.random)
        return dry, stems

    def _part(self, notes: list[Note]) -> Samples:
        random, is_line, recorded = self.random, self.instrument.voices == 1, self.recordings
        if not notes:
            return np.zeros(self._length, np.float32)
        # Only below a guitar's range may a guitar's sound stand for a bass.
        may_borrow = is_line and min(note.pitch for note in notes) < _LOWEST_GUITAR - 2
        if is_line and self._chance(0.25):
            notes = notes + arranging.dead_notes(notes, random)
        if self.instrument.is_bass and recorded.bass and self._chance(0.48):
            strings = recorded.guitar if may_borrow and self._chance(0.15) else recorded.bass
            return self._played(sampled(strings, self._one_of(_TOUCHES), random), notes)
        if self._chance(0.42):
            timbre = timbres.synthesiser if is_line and self._chance(0.35) else timbres.bass_string
            return self._played(timbre(random), notes)
        font = self._one_of(self.fonts)
        programs = _STAND_INS if may_borrow and self._chance(0.1) else self.instrument.programs
        program = programs[int(len(programs) * random.random() ** 1.4)]  # the first are the commonest
        bank = self._one_of([0, *font.banks(program)])
        # Playing other keys, bent back to the same pitch, picks other samples and so varies the timbre.
        stretch = int(random.integers(-5, 8))
        keys = [
            replace(note, bends=tuple((time, bend - stretch) for time, bend in note.bends or [(0.0, 0.0)]))
            for note in transposed(notes, stretch - font.transposition(program, bank))
        ]
        return font.play([Track(program, keys)], self.seconds, bank)

    def _amplified(self, part: Samples) -> Samples:
        random = self.random
        if self._chance(0.55):
            part = part * mixing.compressor_gain(part, self.rate, random)
        if self._chance(0.22):  # the clean signal is kept under it, for the lows
            grit = mixing.driven(part, self.rate, random, random.uniform(8, 34))
            part = grit + at_level(part, random.uniform(-4, 10))
        elif self._chance(0.35):
            part = mixing.saturated(part, random, random.uniform(0.2, 1.8))
        if self._chance(0.5):
            part = mixing.equalised(part, self.rate, random, 2, low_cuts=0, ripple_db=3)
        if self.instrument.is_bass and self._chance(0.7):
            part = mixing.weighty(part, self.rate, random)
        if self._chance(0.06):
            stereo = mixing.chorused(part, self.rate, random)
        else:
            stereo = panned(part, np.clip(random.normal(0, 0.7), -1, 1) * self._chance(0.08))
        return mixing.in_a_room(stereo, self.rate, random, -10) if self._chance(0.2) else stereo

    def _drums(self, tracks: list[Track]) -> Samples:
        notes, random, drums = notes_of(tracks), self.random, self._silence()
        if not notes:
            return drums
        for drum, keys in _DRUM_KEYS.items():
            if hits := [note for note in notes if round(note.pitch) in keys]:
                level_db = 0 if drum == "kick" else random.uniform(-12, 0)
                place = random.uniform(-0.8, 0.8) * (drum == "tom")
                drums += panned(self._at_loudest(self._drum(drum, hits, tracks[0]), level_db), place)
        others = [
            note for note in notes if not any(round(note.pitch) in keys for keys in _DRUM_KEYS.values())
        ]
        cymbals = self._at_loudest(self._from_a_kit(others, tracks[0]), random.uniform(-20, -5))
        drums += panned(cymbals, random.uniform(-0.6, 0.6))
        if self._chance(0.75):
            drums = mixing.in_a_room(drums, self.rate, random, -3)
        return drums * mixing.compressor_gain(drums[0], self.rate, random) if self._chance(0.4) else drums

    def _at_loudest(self, mono: Samples, level_db: float) -> Samples:
        """By its loudest tenth of a second, or a drum that is seldom hit would be far too loud."""
        loudest = np.sqrt(ndimage.uniform_filter1d(mono**2, self.rate // 10).max())
        return mono * np.float32(amplitude(level_db) / (loudest + 1e-6))

    def _drum(self, drum: str, hits: list[Note], kit: Track) -> Samples:
        random, kind = self.random, self.random.random()
        if kind < 0.4 and self.recordings.drums:
            hit = self.recordings.hit(drum, self.rate, random)
            sound = timbres.struck(hit, hits, self._length, self.rate, random)
        elif kind < 0.65 and drum != "snare":
            hit = timbres.membrane(random.uniform(40, 85) * (1.7 if drum == "tom" else 1), self.rate, random)
            sound = timbres.struck(hit, hits, self._length, self.rate, random)
        else:
            sound = self._from_a_kit(hits, kit)
        if self._chance(0.25):
            sound = mixing.saturated(sound, random, random.uniform(0.1, 0.6))
        if drum == "kick" and self._chance(0.5):
            sound = mixing.weighty(sound, self.rate, random)
        return mixing.equalised(sound, self.rate, random, 4, low_cuts=0.05, ripple_db=2)

    def _from_a_kit(self, hits: list[Note], kit: Track) -> Samples:
        tuning = self.random.uniform(-4, 3)
        tuned = [replace(note, pitch=round(note.pitch), bends=((0.0, tuning),)) for note in hits]
        program = self._one_of([0, 0, 8, 16, 24, 25, 32, 40])
        return self._one_of(self.fonts).play([replace(kit, program=program, notes=tuned)], self.seconds)

    def _rest(self, tracks: list[Track]) -> Samples:
        random, rest = self.random, self._silence()
        guitars = [track for track in tracks if track.program in arranging.GUITARS]
        for guitar in guitars[-2:]:
            rest += at_level(self._guitar(guitar), random.uniform(-5, 4))
        others = [track for track in tracks if track.program not in arranging.GUITARS]
        for group in filter(None, (others[::2], others[1::2])):
            sound = self._one_of(self.fonts).play(group, self.seconds)
            sound = mixing.equalised(sound, self.rate, random, 2)
            rest += at_level(self._placed(sound), random.uniform(-6, 2))
        if self._chance(0.45 if len(tracks) > 1 else 0.2):
            voice = self._played(timbres.singer(random), arranging.sung(self.seconds, random))
            rest += at_level(panned(voice), random.uniform(-4, 5))
        return mixing.in_a_room(rest, self.rate, random, -1) if self._chance(0.65) else rest

    def _guitar(self, track: Track) -> Samples:
        """A distorted guitar is most often played twice, once for each loudspeaker."""
        random, is_distorted = self.random, track.program in arranging.DISTORTED
        drive_db = random.uniform(22, 52) if is_distorted else random.uniform(0, 20)
        touch: Touch = "muted" if self._chance(0.6 if track.program >= arranging.MUTED else 0.2) else "picked"
        is_recorded = self.recordings.guitar and self._chance(0.5 if track.program > 25 else 0.25)

        def performance() -> Samples:
            notes = arranging.strummed(track.notes, random)
            if is_recorded:
                sound = self._played(sampled(self.recordings.guitar, touch, random), notes)
                sound = mixing.twangy(sound, self.rate, random) if self._chance(0.6) else sound
            elif self._chance(0.5 if track.program > 25 else 0.25):
                sound = self._played(timbres.guitar_string(random, touch == "muted"), notes)
            elif self._chance(0.12):
                sound = timbres.plucked(notes, self._length, self.rate, random)
            else:
                program = self._one_of([26, 27, 28]) if is_distorted else track.program
                sound = self._one_of(self.fonts).play([Track(program, notes)], self.seconds)
            if is_distorted or (track.program in (26, 27) and self._chance(0.35)):
                sound = mixing.driven(sound, self.rate, random, drive_db)
                sound = mixing.weighty(sound, self.rate, random) if self._chance(0.2) else sound
            ripple_db = self._one_of([0, 3, 4])  # a cabinet, or an acoustic guitar's body
            return at_level(mixing.equalised(sound, self.rate, random, 3, ripple_db=ripple_db))

        if not self._chance(0.7 if is_distorted else 0.1):
            return self._placed(performance())
        width = min(1, random.uniform(0.6, 1.5))
        return panned(performance(), width) + panned(performance(), -width)

    def _placed(self, mono: Samples) -> Samples:
        if self._chance(0.15):
            return mixing.chorused(mono, self.rate, self.random)
        return panned(mono, np.clip(self.random.normal(0, 0.55), -1, 1) * self._chance(0.75))

    def _played(self, timbre: timbres.Timbre, notes: Sequence[Note]) -> Samples:
        return timbre.play(notes, self._length, self.rate, self.random)

    def _silence(self) -> Samples:
        return np.zeros((2, self._length), np.float32)

    @property
    def _length(self) -> int:
        return round(self.seconds * self.rate)

    def _one_of(self, choices: Sequence[T]) -> T:
        return choices[int(self.random.integers(len(choices)))]

    def _chance(self, probability: float) -> bool:
        return self.random.random() < probability
