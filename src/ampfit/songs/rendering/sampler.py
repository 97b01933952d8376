"""Instruments made of recordings: single notes of a bass or a guitar, and single hits of drums."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.random import Generator
from scipy import signal

from ampfit.audio.files import read_audio
from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError
from ampfit.songs.inference.cqt import midi_hz
from ampfit.songs.rendering.timbres import Timbre, log_uniform
from ampfit.synth.filters import butterworth, fade_out
from ampfit.synth.notes import Note

Touch = Literal["fingered", "picked", "slapped", "muted"]

_RATE, _HIGHEST_HZ = 22_050, 4500  # far enough apart for straight lines between the samples
_NOTE_NAME = re.compile(r"([a-g])(b?)(\d)_(pp|p|mp|mf|f|ff)_")
_VELOCITIES = {"pp": 0.3, "p": 0.45, "mp": 0.55, "mf": 0.7, "f": 0.8, "ff": 1.0}
_DRUM_NAMES = {"kick": r"^bd_|kick|drum_bass", "snare": r"^sn_|snare", "tom": r"(?<![a-z])tom|tabla_ghe"}


@dataclass(frozen=True)
class _Recorded:
    pitch: int
    velocity: float
    body: Samples  # the first few harmonics
    treble: Samples


@dataclass(frozen=True)
class Recordings:
    bass: Sequence[_Recorded] = ()
    guitar: Sequence[_Recorded] = ()
    drums: dict[str, list[Samples]] = field(default_factory=dict)

    @classmethod
    def read(cls, notes: Path, drums: Path) -> Self:
        """`notes` holds bass/ and guitar/, with files such as eb3_mf_1.flac. A bass's are named an octave
        high, as its music is written. A drum is known by a word in its file's name."""
        hits = {
            drum: [_read(path) for path in sorted(drums.rglob("*")) if re.search(words, path.name.lower())]
            for drum, words in _DRUM_NAMES.items()
        }
        found = cls(_notes(notes / "bass", -12), _notes(notes / "guitar", 0), hits)
        if not (found.bass and found.guitar and all(hits.values())):
            raise AudioError(f"{notes} lacks notes, or {drums} lacks drums. Check the paths.")
        return found

    def hit(self, drum: str, sample_rate: int, random: Generator) -> Samples:
        """One of the recordings, retuned."""
        recording = self.drums[drum][random.integers(len(self.drums[drum]))]
        return resample(recording, _RATE * 2 ** random.normal(0, 0.17), sample_rate)


def _read(path: Path) -> Samples:
    """From its attack, with a peak of 1."""
    channels, rate = read_audio(path)
    mono = resample(channels[:, 0], rate, _RATE)
    mono = signal.sosfilt(butterworth("lowpass", 8, _HIGHEST_HZ, _RATE), mono).astype(np.float32)
    mono = mono[max(0, int(np.argmax(np.abs(mono) > 0.05 * np.abs(mono).max())) - 20) :]
    fade_out(mono, len(mono) // 10)
    return np.asarray(mono / np.abs(mono).max())


def _notes(folder: Path, transposition: int) -> list[_Recorded]:
    found = []
    for path in sorted(folder.glob("*")):
        if named := _NOTE_NAME.match(path.name):
            letter, flat, octave, loudness = named.groups()
            pitch = "c d ef g a b".index(letter) - len(flat) + 12 * (int(octave) + 1) + transposition
            whole = _read(path)
            whole /= whole[: _RATE // 4].std()
            corner = butterworth("lowpass", 1, 150 + 2 * float(midi_hz(pitch)), _RATE)
            body = signal.sosfiltfilt(corner, whole, padlen=0).astype(np.float32)
            found.append(_Recorded(pitch, _VELOCITIES[loudness], body, whole - body))
    return found


def sampled(recordings: Sequence[_Recorded], touch: Touch, random: Generator) -> Timbre:
    """One instrument is made many: by notes retuned from further away, another pickup, and duller strings."""
    stretch, pickup, comb = random.normal(0, 3), random.uniform(0.05, 0.4), random.uniform(-0.7, 0.7)
    brightness = log_uniform(random, *{"picked": (0.8, 4), "slapped": (1, 4)}.get(touch, (0.15, 2)))
    damping, treble_damping = random.uniform(-0.3, 1.5), log_uniform(random, 0.1, 5)
    palm, hammered = log_uniform(random, 3, 14), random.choice([0, 0, 0.15])
    pitches, velocities = np.array([(each.pitch, each.velocity) for each in recordings]).T

    def wave(note: Note, times: Samples) -> Samples:
        misfit = np.abs(pitches - note.pitch - stretch) + 6 * np.abs(velocities - note.velocity)
        chosen = recordings[int(np.argmin(misfit + 2 * random.random(len(misfit))))]
        speeds = 2 ** ((note.pitch_at(times) - chosen.pitch) / 12)
        places = (np.cumsum(speeds) - speeds[0]) * times[1] * _RATE
        is_hammered = random.random() < hammered  # it sounds without a pluck
        places += is_hammered * 0.08 * _RATE
        index = np.minimum(places.astype(np.intp), len(chosen.body) - 2)
        share = np.minimum(places - index, 1).astype(np.float32)
        body, treble = (x[index] + share * (x[index + 1] - x[index]) for x in (chosen.body, chosen.treble))
        mute = palm * (touch == "muted" and note.held_seconds < 0.45)
        out = body * np.exp(-np.minimum((damping + mute) * times, 20))
        out += brightness * treble * np.exp(-np.minimum((damping + treble_damping + 3 * mute) * times, 20))
        delay = max(1, round(pickup / note.hz / times[1]))
        out[delay:] += comb * out[:-delay]
        if touch == "slapped":  # the string beats on the frets, once in each of its first periods
            beating = np.diff(np.tanh(12 * np.maximum(body - 0.6 * body.max(), 0)), prepend=0)
            out += random.uniform(2, 8) * beating * np.exp(-np.minimum(times / random.uniform(0.02, 0.1), 20))
        return np.asarray(out * np.minimum(times / 0.01, 1) if is_hammered else out, np.float32)

    is_hard = touch in ("picked", "slapped")
    return Timbre(
        wave,
        attack_seconds=0.001 if is_hard else log_uniform(random, 0.001, 0.015),
        release_seconds=log_uniform(random, 0.006, 0.04),
        knock=log_uniform(random, 0.1, 1) if is_hard else log_uniform(random, 0.02, 0.5),
        knock_hz=log_uniform(random, 1500, 3800) if touch == "picked" else log_uniform(random, 100, 2000),
    )
