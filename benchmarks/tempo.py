"""How often `ampfit transcribe` finds the tempo, the beats and the bar lines. Prints a Markdown table.

    python benchmarks/tempo.py MIDI_FOLDER SOUNDFONT

It renders up to 40 s of each song from a random moment, as written and with a wandering tempo. Songs whose
notes ignore their file's own beats are left out.
"""

import argparse
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ampfit.formats.midi import read_tracks
from ampfit.formats.midi_events import read_beats
from ampfit.songs.inference.beats import BandMeter
from ampfit.songs.practice.tempo import find_grid
from ampfit.songs.rendering.soundfont import open_soundfont
from ampfit.synth.grid import Grid

RATE, SECONDS = 22_050, 40
WANDER = {"As written": 0.0, "Tempo wandering by 3%": 0.03}
COLUMNS = ("Tempo", "Tempo, or half or double", "Beats", "Bar lines", "One even tempo")


@dataclass(frozen=True)
class Excerpt:
    """The notes' starts in seconds from `start`, and in beats from a bar line."""

    path: Path
    start: float
    seconds: np.ndarray
    beats: np.ndarray
    bar_beats: float


def excerpts(folder: Path) -> Iterator[Excerpt]:
    for path in sorted(folder.rglob("*.mid")):
        start = np.random.default_rng(zlib.crc32(path.name.encode())).uniform(5, 15)
        labels = [
            (time - start, number) for time, number in read_beats(path) if -2 < time - start < SECONDS + 2
        ]
        onsets = np.sort([note.start_seconds - start for track in read_tracks(path) for note in track.notes])
        seconds = onsets[(onsets > 0) & (onsets < SECONDS)]
        if len(labels) > 20 and len(seconds) >= 40 and seconds[-1] > SECONDS / 2:
            times, numbers = np.transpose(labels)
            beats = np.interp(seconds, times, numbers[0] + np.arange(len(times)))
            if np.mean((off(beats, 1 / 4) < 0.025) | (off(beats, 1 / 3) < 0.025)) >= 0.7:
                yield Excerpt(path, start, seconds, beats, numbers.max() + 1)


def off(values: np.ndarray, step: float) -> np.ndarray:
    return np.abs((values + step / 2) % step - step / 2)


def played(seconds, wander: float):
    return seconds + wander * 25 / (2 * np.pi) * np.sin(2 * np.pi * seconds / 25)


def levels(excerpt: Excerpt, wander: float, soundfont: Path) -> np.ndarray:
    tracks = [
        replace(
            track,
            notes=[
                replace(n, start_seconds=played(n.start_seconds - excerpt.start, wander))
                for n in track.notes
                if 0 < n.start_seconds - excerpt.start < SECONDS
            ],
        )
        for track in read_tracks(excerpt.path)
    ]
    meter = BandMeter(RATE)
    meter.push(open_soundfont(soundfont, RATE).play(tracks, SECONDS))
    return meter.levels()


def score(excerpt: Excerpt, wander: float, grid: Grid | None) -> dict[str, bool]:
    if grid is None:
        return {}
    tempo = 60 * np.ptp(excerpt.beats) / np.ptp(excerpt.seconds)
    multiple = 2.0 ** round(np.log2(grid.tempo / tempo))
    is_related = abs(grid.tempo / multiple / tempo - 1) < 0.04
    late = grid.beat_at(played(excerpt.seconds, wander)) / multiple - excerpt.beats

    def agree(step: float) -> bool:
        return is_related and np.mean(off(late, step) * 60 / tempo < 0.04) > 0.9

    bars = agree(min(excerpt.bar_beats, grid.beats_per_bar / multiple))
    found = (is_related and multiple == 1, is_related, agree(min(1, 1 / multiple)), bars, grid.is_steady)
    return dict(zip(COLUMNS, map(bool, found), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("soundfont", type=Path)
    arguments = parser.parse_args()
    songs = list(excerpts(arguments.folder))
    print(f"| {len(songs)} songs | {' | '.join(COLUMNS)} |\n|{'---|' * (1 + len(COLUMNS))}")
    for name, wander in WANDER.items():
        counts = Counter[str]()
        for song in songs:
            counts.update(score(song, wander, find_grid(levels(song, wander, arguments.soundfont))))
        print(f"| {name} | {' | '.join(f'{counts[column] / len(songs):.0%}' for column in COLUMNS)} |")


if __name__ == "__main__":
    main()
