"""Make the shipped bass model again: render songs, and train its three networks on them.

    python scripts/make_bass_weights.py MIDI_FOLDER SAMPLES_FOLDER

It takes two cores. Stopped, it carries on from what is in --work. docs/bass.md says where the data come from.
"""

import argparse
import shutil
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from safetensors.numpy import save_file

from ampfit.config.runtime import Runtime
from ampfit.config.training import OptimizerSettings, Recipe, TrainingSettings
from ampfit.errors import as_command
from ampfit.songs.inference.beats import WEIGHTS_FILE
from ampfit.songs.model import SHIPPED, load_song_model, save_song_model
from ampfit.songs.rendering.render import render_songs
from ampfit.songs.rendering.sampler import Recordings
from ampfit.songs.settings import HarmonicSettings, MaskSettings, RenderSettings
from ampfit.songs.song import Song, open_song
from ampfit.songs.training.fit import fit_beats, fit_song_model
from ampfit.terminal import Terminal
from ampfit.training.job import Job

FONTS = {
    "train": ("sounds/sf2/FluidR3_GM.sf2", "sounds/sf3/MuseScore_General_Lite.sf3"),
    "validation": ("sounds/sf2/TimGM6mb.sf2",),  # which training never hears
}
# Game music is fast, so slowed takes supply the long notes of ballads.
PACES = {
    "fast": {"takes": 5, "speeds": (0.9, 1.15)},
    "brisk": {"takes": 6, "speeds": (0.7, 0.95), "seed": 1},
    "slow": {"takes": 5, "speeds": (0.3, 0.7), "seed": 2},
    "grooves": {"takes": 7, "speeds": (0.65, 1.15), "seed": 3, "style": "grooving"},
    "strummed": {"takes": 4, "speeds": (0.45, 1.0), "seed": 4, "style": "strummed"},
    "riffs": {"takes": 5, "speeds": (0.6, 1.2), "seed": 5, "style": "riffing"},
}
TRANSCRIBER = HarmonicSettings(
    stereo=True,
    presence=True,
    channels=32,
    context_channels=128,
    attention_channels=32,
    dilations=(1, 2, 4, 8, 1, 3),
)
SEPARATOR = MaskSettings(
    guide=TRANSCRIBER,
    channels=40,
    context_channels=48,
    attack_channels=64,
    low_channels=64,
    dilations=(1, 2, 4),
    speeds=(0.9, 1.1),
)
PRECISION = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32
TEMPOS = (65, 215)  # of the takes that teach the beat


class Run(NamedTuple):
    steps: int
    learning_rate: float
    start: str | None = None  # the run that it carries on from
    guide: str | None = None  # a separator's


# The runs of a round go side by side. The separator begins with an early guide, and ends with the last.
ROUNDS = (
    {"transcriber1": Run(2500, 0.004), "beats": Run(3000, 0.003)},
    {
        "transcriber2": Run(23_000, 0.0022, "transcriber1"),
        "separator1": Run(14_500, 0.003, guide="transcriber1"),
    },
    {"separator2": Run(2000, 0.0007, "separator1", "transcriber2")},
)


def is_held_out(midi: Path) -> bool:
    return zlib.crc32(midi.stem.encode()) % 10 == 0


def render(options: argparse.Namespace, part: str, pace: str, half: int) -> None:
    if (folder := options.work / part / f"{pace}-{half}").joinpath("done").exists():
        return
    midis = [midi for midi in sorted(options.midi.rglob("*.mid")) if is_held_out(midi) == (part != "train")]
    fonts = tuple(str(options.share / font) for font in FONTS[part])
    settings = RenderSettings(soundfonts=fonts, seconds=12, sample_rate=11_025, **PACES[pace])
    recordings = Recordings.read(options.samples, options.share / "sonic-pi/samples")
    print(f"Rendering into {folder}.", flush=True)
    list(render_songs(midis[half::2], folder, settings, recordings=recordings))
    (folder / "done").touch()


def has_usual_tempo(song: Song) -> bool:
    periods = np.diff([seconds for seconds, _ in song.labels().beats])
    return len(periods) > 10 and 60 / TEMPOS[1] < periods.min() and periods.max() < 60 / TEMPOS[0]


def train(work: Path, name: str, run: Run) -> None:
    parts = [[open_song(path.parent) for path in sorted((work / part).rglob("song.json"))] for part in FONTS]
    job = Job(Runtime(device="cpu", threads=1), work / "checkpoints", name, home=work, on_progress=Terminal())
    seconds = None if name == "beats" else 3.6 if run.guide else 3.3
    recipe = Recipe(
        optimizer=OptimizerSettings(learning_rate=run.learning_rate),
        training=TrainingSettings(
            steps=run.steps, warm_start=run.start, window_seconds=seconds, seed=zlib.crc32(name.encode())
        ),
    )
    if name == "beats":
        weights = fit_beats(*(list(filter(has_usual_tempo, songs)) for songs in parts), recipe, job)
        save_file(weights, work / WEIGHTS_FILE)
    else:
        guide = load_song_model(work / run.guide) if run.guide else None
        trained = fit_song_model(*parts, SEPARATOR if guide else TRANSCRIBER, recipe, job, guide, PRECISION)
        save_song_model(trained.model, work / name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("midi", type=Path, help="a folder of General MIDI songs")
    parser.add_argument("samples", type=Path, help="holds bass/ and guitar/")
    parser.add_argument("--share", type=Path, default=Path("/usr/share"), help="holds sounds/ and sonic-pi/")
    parser.add_argument("--work", type=Path, default=Path("build/bass-weights"))
    parser.add_argument("--out", type=Path, default=SHIPPED)
    options = parser.parse_args()

    with ProcessPoolExecutor(2) as cores:
        batches = [(part, pace, half) for part in FONTS for pace in PACES for half in (0, 1)]
        list(cores.map(partial(render, options), *zip(*batches, strict=True)))
        for runs in ROUNDS:
            list(cores.map(partial(train, options.work), runs, runs.values()))
    save_song_model(load_song_model(options.work / list(ROUNDS[-1])[-1]), options.out)
    shutil.copy(options.work / WEIGHTS_FILE, options.out)


if __name__ == "__main__":
    with as_command():
        main()
