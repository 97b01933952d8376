"""The figures of docs/bass.md on real recordings, none of which chose anything in the model.

    python benchmarks/real_songs.py STEMS GUITARS FRETS [--model FOLDER]

STEMS holds one song's stems, with "bass" in the bass's name. GUITARS holds solo guitars, with "guitar" in
their names. FRETS holds songs of Frets on Fire: guitar.ogg, song.ogg, and their tempo in notes.mid.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ampfit
from ampfit.audio.files import read_audio, write_audio
from ampfit.formats.midi_events import read_beats
from ampfit.songs.metrics import note_metrics, sdr_db
from ampfit.songs.model import SHIPPED


def summed(paths, file):
    """From their first samples, in stereo."""
    sounds, rates = zip(*map(read_audio, paths), strict=True)
    total = np.zeros((max(map(len, sounds)), 2), np.float32)
    for sound in sounds:
        total[: len(sound)] += sound
    write_audio(file, total, rates[0])
    return file


def stems_table(folder, model, scratch):
    (bass,) = (path for path in folder.iterdir() if "bass" in path.name)
    groups = {"bass": [bass], "song": list(folder.iterdir()), "rest": sorted({*folder.iterdir()} - {bass})}
    files = {name: summed(paths, scratch / f"{name}.wav") for name, paths in groups.items()}
    notes = {name: ampfit.transcribe(file, model=model).notes for name, file in files.items()}
    found = read_audio(ampfit.separate(files["song"], scratch / "stems", model=model)[0])[0]
    true = read_audio(files["bass"])[0]
    true = np.pad(true, ((0, len(found) - len(true)), (0, 0)))
    print("| SDR, dB | In mono | Onset F, mix against stem | Notes | Without the bass |\n" + "|---" * 5 + "|")
    print(
        f"| {sdr_db(true, found):.1f} | {sdr_db(true.mean(axis=1), found.mean(axis=1)):.1f} "
        f"| {note_metrics(notes['bass'], notes['song'])['onset_f']:.3f} "
        f"| {len(notes['song'])} | {len(notes['rest'])} |\n"
    )


def guitars_table(folder, model):
    print("| Guitar | Seconds | Notes |\n|---|---|---|")
    for path in sorted(path for path in folder.iterdir() if "guitar" in path.name.lower()):
        line = ampfit.transcribe(path, model=model)
        print(f"| {path.stem} | {line.recording.seconds:.0f} | {len(line.notes)} |")


def frets_table(folder, model, scratch):
    """A bar line is right within a tenth of a beat, or 70 ms if that is more."""
    print("\n| Song | Tempo | Found | Bar lines right | Notes | In its guitar alone |\n" + "|---" * 6 + "|")
    for song in sorted(path.parent for path in folder.rglob("notes.mid")):
        line = ampfit.transcribe(summed(sorted(song.glob("*.ogg")), scratch / "song.wav"), model=model)
        seconds, numbers = np.transpose(read_beats(song / "notes.mid"))
        period, grid, bar_lines = np.median(np.diff(seconds)), line.grid, seconds[numbers == 0]
        nearest = grid.seconds_at(np.round(grid.beat_at(bar_lines) / grid.beats_per_bar) * grid.beats_per_bar)
        right = np.mean(np.abs(nearest - bar_lines) < max(0.07, period / 10))
        alone = ampfit.transcribe(song / "guitar.ogg", model=model).notes
        cells = f"{60 / period:.1f} | {line.tempo:.1f} | {right:.0%} | {len(line.notes)} | {len(alone)}"
        print(f"| {song.name} | {cells} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("stems", "guitars", "frets"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--model", type=Path, default=SHIPPED)
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        stems_table(options.stems, options.model, Path(scratch))
        guitars_table(options.guitars, options.model)
        frets_table(options.frets, options.model, Path(scratch))


if __name__ == "__main__":
    main()
