"""Make the shipped bass model again: render songs, train the transcriber, then the separator that it guides.

    python scripts/make_bass_weights.py MIDI_FOLDER

Stopped, it carries on from what is in --work. docs/bass.md says where the MIDI files come from.
"""

import argparse
import zlib
from pathlib import Path

from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe, TrainingSettings
from ampfit.errors import as_command
from ampfit.songs.model import SHIPPED, save_song_model
from ampfit.songs.rendering.render import render_songs
from ampfit.songs.settings import MaskSettings, RenderSettings
from ampfit.songs.song import Song, open_song
from ampfit.songs.training.fit import fit_song_model
from ampfit.terminal import Terminal
from ampfit.training.job import Job

TRAINING_FONTS = ("sf2/FluidR3_GM.sf2", "sf3/MuseScore_General_Lite.sf3")
VALIDATION_FONTS = ("sf2/TimGM6mb.sf2",)  # which training never hears
# Game music is fast, so slowed takes supply the long notes of ballads.
PACES = {"brisk": {"takes": 2}, "slow": {"takes": 1, "speeds": (0.25, 0.6), "seed": 1}}


def is_held_out(midi: Path) -> bool:
    return zlib.crc32(midi.stem.encode()) % 10 == 0


def rendered(midis: list[Path], folder: Path, soundfonts: tuple[str, ...], sounds: Path) -> list[Song]:
    for pace, choices in PACES.items():
        if not (folder / pace / "done").exists():
            settings = RenderSettings(soundfonts=soundfonts, seconds=12, sample_rate=11_025, **choices)
            print(f"Rendering {len(midis) * settings.takes} songs into {folder / pace}.", flush=True)
            list(render_songs(midis, folder / pace, settings, root=sounds))
            (folder / pace / "done").touch()
    return [open_song(path.parent) for path in sorted(folder.rglob("song.json"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("midi", type=Path, help="a folder of General MIDI songs")
    parser.add_argument("--sounds", type=Path, default=Path("/usr/share/sounds"), help="holds sf2/ and sf3/")
    parser.add_argument("--work", type=Path, default=Path("build/bass-weights"))
    parser.add_argument("--out", type=Path, default=SHIPPED)
    parser.add_argument("--minutes", type=float, help="shorten the training to fit this much time")
    options = parser.parse_args()

    midis = sorted(options.midi.rglob("*.mid"))
    held_out, others = ([midi for midi in midis if is_held_out(midi) == side] for side in (True, False))
    validation = rendered(held_out, options.work / "validation", VALIDATION_FONTS, options.sounds)
    train = rendered(others, options.work / "train", TRAINING_FONTS, options.sounds)

    settings, model = MaskSettings(), None
    for label, network, steps, share in (
        ("transcriber", settings.guide, 6000, 0.73),
        ("separator", settings, 1600, 0.27),
    ):
        job = Job(
            Runtime(device="cpu", threads=1), options.work / "checkpoints", label, on_progress=Terminal()
        )
        seconds = options.minutes and 60 * share * options.minutes
        recipe = Recipe(training=TrainingSettings(steps=steps, max_seconds=seconds))
        model = fit_song_model(train, validation, network, recipe, job, guide=model).model
        save_song_model(model, options.work / label)
    save_song_model(model, options.out)


if __name__ == "__main__":
    with as_command():
        main()
