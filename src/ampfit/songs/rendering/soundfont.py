"""Playing notes through a SoundFont, at the pitch that they name."""

import sys
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.dsp.pitch import track_pitch
from ampfit.dsp.resampling import resample
from ampfit.errors import ConfigError, FormatError
from ampfit.formats.midi import Track
from ampfit.synth.notes import Note

_LEAST_RATE = 22_050  # the synthesiser does not filter its samples, so a lower rate would alias
_CHANNELS = 192
_BEND_STEP_SECONDS = 0.006
_VOLUME = 7
_TEST_KEYS = (43, 48, 53)
_OFF, _ON, _BEND = range(3)


class SoundFont:
    """Each note has a channel to itself, and so its own tuning, bend and volume."""

    def __init__(self, path: Path, sample_rate: int) -> None:
        try:
            import tinysoundfont
        except ImportError:
            raise ConfigError(_not_installed()) from None
        self._sample_rate, self._rate = sample_rate, max(sample_rate, _LEAST_RATE)
        self._synth = tinysoundfont.Synth(samplerate=self._rate)
        try:
            self._font = self._synth.sfload(str(path))
        except RuntimeError as error:
            raise FormatError(f"{path}: is damaged, or not a SoundFont. Choose an .sf2 or .sf3.") from error
        self._octaves: dict[tuple[int, int], int] = {}

    def banks(self, program: int) -> list[int]:
        """The banks that hold a variation of `program`."""
        return [bank for bank in range(17) if self._synth.sfpreset_name(self._font, bank, program)] or [0]

    def transposition(self, program: int, bank: int = 0) -> int:
        """How far above its keys a preset sounds, in whole octaves of 12. Many basses sound below them."""
        if (program, bank) not in self._octaves:
            notes = [Note(0.5 * index, 0.4, key, 0.8) for index, key in enumerate(_TEST_KEYS)]
            hz = track_pitch(self.play([Track(program, notes)], 1.5, bank), self._sample_rate)
            held = hz[:150].reshape(len(notes), -1)[:, 8:36]
            octaves = np.log2(held / [[note.hz] for note in notes])
            votes = {shift: np.sum(np.abs(octaves - shift / 12) < 0.04) for shift in (0, -12, 12)}
            self._octaves[program, bank] = max(votes, key=votes.__getitem__)
        return self._octaves[program, bank]

    def play(self, tracks: Sequence[Track], seconds: float, bank: int = 0) -> Samples:
        stereo, done = np.zeros((round(seconds * self._rate), 2), np.float32), 0
        notes = [(note, track) for track in tracks for note in track.notes if 0 <= round(note.pitch) <= 127]
        free, channels = list(range(_CHANNELS)), dict[int, int]()
        for time, kind, index in _events([note for note, _ in notes]):
            if (now := max(0, round(time * self._rate))) >= len(stereo):
                break
            self._generate(stereo[done:now])
            done, (note, track) = now, notes[index]
            if kind == _ON and free:
                channels[index] = free.pop(0)  # the longest unused, whose last note has died away
                self._start(channels[index], note, track, bank)
            elif kind == _BEND and index in channels:
                bent = float(note.pitch_at(time - note.start_seconds))
                self._synth.set_tuning(channels[index], bent - round(note.pitch))
            elif kind == _OFF and index in channels:
                self._synth.noteoff(channels[index], round(note.pitch))
                free.append(channels.pop(index))
        self._generate(stereo[done:])
        for channel in list(self._synth.channel):
            self._synth.sounds_off(channel)
        self._generate(np.zeros((self._rate // 10, 2), np.float32))
        mono = resample((stereo[:, 0] + stereo[:, 1]) / 2, self._rate, self._sample_rate)
        length = round(seconds * self._sample_rate)
        return np.pad(mono[:length], (0, max(0, length - len(mono))))

    def _start(self, channel: int, note: Note, track: Track, bank: int) -> None:
        try:
            self._synth.program_select(channel, self._font, bank, track.program, track.percussion)
        except RuntimeError:  # a SoundFont need not hold every program
            return
        self._synth.control_change(channel, _VOLUME, round(127 * min(note.volume, 1) ** (2 / 3)))
        self._synth.set_tuning(channel, float(note.pitch_at(0)) - round(note.pitch))
        self._synth.noteon(channel, round(note.pitch), min(max(round(127 * note.velocity), 1), 127))

    def _generate(self, stereo: Samples) -> None:
        if len(stereo):
            self._synth.generate_simple(len(stereo), stereo.data.cast("B"))


def _not_installed() -> str:
    message = "Rendering MIDI files needs tinysoundfont: pip install --no-deps tinysoundfont."
    if sys.version_info >= (3, 13):
        message += " On Python 3.13 that needs a C++ compiler. Without one, install ampfit under Python 3.12."
    return message


def open_soundfont(path: Path, sample_rate: int) -> SoundFont:
    """The last few stay loaded, since a compressed one takes seconds."""
    if not path.is_file():
        raise ConfigError(f"{path}: there is no such SoundFont. Check the path.")
    return _loaded(path.absolute(), path.stat().st_mtime_ns, sample_rate)


@lru_cache(maxsize=3)
def _loaded(path: Path, modified: int, sample_rate: int) -> SoundFont:
    return SoundFont(path, sample_rate)


def _events(notes: Sequence[Note]) -> list[tuple[float, int, int]]:
    events = []
    for index, note in enumerate(notes):
        events += [
            (note.start_seconds, _ON, index),
            (max(note.end_seconds, note.start_seconds + 0.01), _OFF, index),
        ]
        if note.bends:
            times = np.arange(0, note.held_seconds, _BEND_STEP_SECONDS)
            moving = times[1:][np.diff(note.pitch_at(times)) != 0]
            events += [(note.start_seconds + time, _BEND, index) for time in moving.tolist()]
    return sorted(events)
