"""The page to practise with: one HTML file that holds the song, the line and their picture.

The song and the resynthesised line are the two channels of one MP3. So they stay together to the sample,
at any speed, and a browser plays an hour of them without decoding it all.
"""

import base64
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ampfit.audio.signal import Samples
from ampfit.files import written_aside
from ampfit.progress import OnProgress
from ampfit.report.page import templates
from ampfit.report.plots import heat_image
from ampfit.songs.inference.chunks import resampled
from ampfit.songs.inference.cqt import ConstantQ, midi_hz
from ampfit.songs.notation.fingering import finger, string_names
from ampfit.songs.practice.line import Line
from ampfit.synth.notes import Note, pitch_name

RATE = 24_000
_HOP, _ROWS_A_SEMITONE = 480, 4
_TILE, _MARGIN = 20 * RATE, RATE  # the samples of one spectrogram image, and those analysed beyond each end
_LEAST_SEMITONES = 30
_PERIODS_A_WINDOW, _LONGEST_WINDOW_SECONDS = 24, 0.3
_RANGE_DB = 42
_SONG_PEAK, _LINE_PEAK = 0.7, 0.35
_PIECE_BYTES = 3 << 18

# A bright tone, so that a laptop's speakers give its pitch.
_WAVE = np.sum(
    [np.sin(k * np.linspace(0, 2 * np.pi, 4096, endpoint=False)) / k**1.3 for k in range(1, 13)], axis=0
)
_ATTACK_SECONDS, _DECAY_SECONDS, _RELEASE_SECONDS = 0.004, 0.15, 0.02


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
    grid, seconds = line.grid, line.recording.seconds
    strings = string_names(line.tuning)
    notes = [
        {
            "path": [
                [round(note.start_seconds + time, 3), round(float(note.pitch_at(time)), 2)]
                for time in (
                    0,
                    *(time for time, _ in note.bends if 0 < time < note.held_seconds),
                    note.held_seconds,
                )
            ],
            "name": pitch_name(note.pitch),
            "place": "" if way.is_moved else f"{strings[way.string]} string, fret {way.frets[0]}",
        }
        for note, way in zip(line.notes, finger(line.notes, line.tuning, range(len(line.notes))), strict=True)
    ]
    return {
        "seconds": seconds,
        "tileSeconds": _TILE / RATE,
        "frameSeconds": _HOP / RATE,
        "low": low,
        "names": [pitch_name(pitch) for pitch in range(low, high + 1)],
        "strings": dict(zip(line.tuning, strings, strict=True)),
        "notes": notes,
        "beats": grid.seconds_at(np.arange(int(grid.beat_at(seconds)) + 2)).round(3).tolist(),
        "beatsPerBar": grid.beats_per_bar,
    }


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
            song = padded[_MARGIN:-_MARGIN]
            played = resynthesise(line.notes, len(tiles) * _TILE, len(song), line.tuning_cents)
            sound.write(np.column_stack([song, played]))
            magnitudes = np.abs(transform(np.pad(padded, (0, _TILE - len(song)))))
            tiles.append(
                (20 * np.log10(magnitudes.T[_MARGIN // _HOP : -_MARGIN // _HOP] + 1e-6)).astype(np.float16)
            )
    return tiles


def _padded_tiles(line: Line, on_progress: OnProgress) -> Iterator[Samples]:
    recording = line.recording
    gain = 1 if recording.is_silent else _SONG_PEAK / recording.peak
    blocks = (block[:, None] * gain for block in recording.mono("Making the page of", on_progress))
    waiting = margin = np.zeros(_MARGIN, np.float32)
    for block in resampled(blocks, recording.sample_rate, RATE):
        waiting = np.concatenate([waiting, block[:, 0]])
        while len(waiting) > _TILE + 2 * _MARGIN:
            yield waiting[: _TILE + 2 * _MARGIN]
            waiting = waiting[_TILE:]
    waiting = np.concatenate([waiting, margin])
    for start in range(0, max(1, len(waiting) - 2 * _MARGIN), _TILE):
        yield waiting[start : start + _TILE + 2 * _MARGIN]


def resynthesise(notes: Sequence[Note], first: int, length: int, cents: float = 0.0) -> Samples:
    """`length` samples of the line from sample `first`. synth/'s strings cannot slide, or start mid-note."""
    out = np.zeros(length, np.float32)
    for note in notes:
        seconds = note.held_seconds + _RELEASE_SECONDS
        start = round(note.start_seconds * RATE) - first
        if (begin := max(start, 0)) >= (end := min(start + round(seconds * RATE), length)):
            continue
        time, steps = np.arange(begin - start, end - start) / RATE, np.arange(0, seconds + 0.01, 0.005)
        hz = midi_hz(note.pitch_at(steps) + cents / 100)
        cycles = np.interp(time, steps, 0.005 * (np.cumsum(hz) - hz))
        edges = np.minimum(time / _ATTACK_SECONDS, (seconds - time) / _RELEASE_SECONDS).clip(0, 1)
        level = _LINE_PEAK * note.velocity * edges * (0.4 + 0.6 * np.exp(-time / _DECAY_SECONDS))
        out[begin:end] += level * _WAVE[(cycles * len(_WAVE)).astype(int) % len(_WAVE)]
    return out.clip(-1, 1)
