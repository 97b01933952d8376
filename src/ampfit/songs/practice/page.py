"""The page to practise with: one HTML file that holds the song, its tablature and its spectrogram.

The song without its bass, and the bass, are the two channels of one MP3. So they stay together to the sample
at any speed, their sum is the song, and a browser plays an hour of them without decoding it all.
"""

import base64
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ampfit.audio.signal import Samples
from ampfit.files import written_aside
from ampfit.progress import OnProgress
from ampfit.report.page import templates
from ampfit.report.plots import heat_image
from ampfit.songs.inference.chunks import downmixed, resampled
from ampfit.songs.inference.cqt import ConstantQ, midi_hz
from ampfit.songs.inference.separation import separate
from ampfit.songs.notation.fingering import string_names
from ampfit.songs.notation.rhythm import BEAT
from ampfit.songs.notation.score import Event
from ampfit.songs.practice.line import Line
from ampfit.synth.notes import pitch_name

RATE = 24_000
_HOP, _ROWS_A_SEMITONE = 480, 4
_TILE, _MARGIN = 20 * RATE, RATE  # the samples of one spectrogram image, and those analysed beyond each end
_LEAST_SEMITONES = 30
_PERIODS_A_WINDOW, _LONGEST_WINDOW_SECONDS = 24, 0.3
_RANGE_DB = 42
_SONG_PEAK = 0.7
_PIECE_BYTES = 3 << 18
_ALWAYS_WRITTEN = ("start", "frets", "string", "number")


def write_page(path: Path, line: Line, on_progress: OnProgress) -> None:
    pitches = [
        pitch for note in line.notes for pitch in note.pitch_at([0, *(time for time, _ in note.bends)])
    ]
    low = round(min([line.tuning[0], *pitches])) - 2
    high = max(round(max(pitches, default=0)) + 4, low + _LEAST_SEMITONES)
    with (
        tempfile.TemporaryFile() as mp3,
        written_aside(path) as aside,
        aside.open("w", encoding="utf-8") as page,
    ):
        tiles = _encode(line, low, high, mp3, on_progress)
        loudest = max(float(np.percentile(tile, 99.5)) for tile in tiles)
        mp3.seek(0)
        page.writelines(
            templates("ampfit.songs.practice")
            .get_template("line.html")
            .generate(
                line=line,
                data=_data(line, low, high),
                tiles=(heat_image(1 + (tile - max(loudest, -60)) / _RANGE_DB) for tile in tiles),
                audio=(
                    base64.b64encode(piece).decode() for piece in iter(lambda: mp3.read(_PIECE_BYTES), b"")
                ),
            )
        )


def _data(line: Line, low: int, high: int) -> dict[str, object]:
    score = line.score
    notes = [
        [
            [round(note.start_seconds + time, 3), round(float(note.pitch_at(time)), 2)]
            for time in (0, *(at for at, _ in note.bends if 0 < at < note.held_seconds), note.held_seconds)
        ]
        for note in line.notes
    ]
    bars = [
        {"tempo": None if line.grid.is_steady else bar.tempo, "events": list(map(_event, bar.events))}
        for bar in score.bars
    ]
    return {
        "seconds": line.recording.seconds,
        "tileSeconds": _TILE / RATE,
        "frameSeconds": _HOP / RATE,
        "low": low,
        "names": [pitch_name(pitch) for pitch in range(low, high + 1)],
        "tuning": line.tuning,
        "strings": string_names(line.tuning),
        "cents": line.tuning_cents,
        "notes": notes,
        "beats": line.grid.seconds_at(np.arange(score.bars[-1].events[-1].end // BEAT + 1)).round(3).tolist(),
        "beatsPerBar": line.grid.beats_per_bar,
        "ticksPerBeat": BEAT,
        "bars": bars,
    }


def _event(event: Event) -> dict[str, object]:
    """Without what is false, which is most of it."""
    fields = asdict(event, dict_factory=lambda pairs: {k: v for k, v in pairs if v or k in _ALWAYS_WRITTEN})
    return fields | {"end": event.end}


def _encode(line: Line, low: int, high: int, mp3: BinaryIO, on_progress: OnProgress) -> list[Samples]:
    """Writes the audio, and returns the spectrogram in tiles of frames x rows, in decibels."""
    rows = low - 0.5 + (np.arange((high - low + 1) * _ROWS_A_SEMITONE) + 0.5) / _ROWS_A_SEMITONE
    hz = midi_hz(rows + line.tuning_cents / 100)
    transform = ConstantQ(RATE, _HOP, hz, np.minimum(_PERIODS_A_WINDOW / hz, _LONGEST_WINDOW_SECONDS))
    tiles: list[Samples] = []
    # A constant bit rate, because browsers seek only roughly in any other.
    with soundfile.SoundFile(
        mp3, "w", RATE, 2, format="MP3", bitrate_mode="CONSTANT", compression_level=0.42
    ) as sound:
        for padded in _padded_tiles(line, on_progress):
            sound.write(own := padded[_MARGIN:-_MARGIN].clip(-1, 1))
            magnitudes = np.abs(transform(np.pad(padded.sum(axis=1), (0, _TILE - len(own)))))
            tiles.append(
                (20 * np.log10(magnitudes.T[_MARGIN // _HOP : -_MARGIN // _HOP] + 1e-6)).astype(np.float16)
            )
    return tiles


def _channels(line: Line, on_progress: OnProgress) -> Iterator[Samples]:
    """Blocks of the rest and the instrument. Without a separator, all is in the rest."""
    recording = line.recording
    gain = 1 if recording.is_silent else _SONG_PEAK / recording.peak
    blocks = (block * gain for block in recording.in_phase("Making the page of", on_progress))
    song = resampled(blocks, recording.sample_rate, RATE)
    stems = separate(line.separator, song, RATE) if line.separator else ((0 * block, block) for block in song)
    return (np.column_stack([downmixed(rest), downmixed(part)]) for part, rest in stems)


def _padded_tiles(line: Line, on_progress: OnProgress) -> Iterator[Samples]:
    waiting = margin = np.zeros((_MARGIN, 2), np.float32)
    for block in _channels(line, on_progress):
        waiting = np.concatenate([waiting, block])
        while len(waiting) > _TILE + 2 * _MARGIN:
            yield waiting[: _TILE + 2 * _MARGIN]
            waiting = waiting[_TILE:]
    waiting = np.concatenate([waiting, margin])
    for start in range(0, max(1, len(waiting) - 2 * _MARGIN), _TILE):
        yield waiting[start : start + _TILE + 2 * _MARGIN]
