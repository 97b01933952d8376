"""Make the shipped bass model again: render songs, train the transcriber, then the separator that it guides.

    python scripts/make_bass_weights.py MIDI_FOLDER

Stopped, it carries on from what is in --work. docs/bass-weights.md says where the MIDI files come from.
"""

import argparse
import zlib
from pathlib import Path

from ampfit.config.runtime import Runtime
from ampfit.config.songs import MaskSettings, RenderSettings
from ampfit.config.training import Recipe, TrainingSettings
from ampfit.errors import as_command
from ampfit.songs.model import SHIPPED, save_song_model
from ampfit.songs.rendering import render_songs
from ampfit.songs.song import Song, open_song
from ampfit.training.job import Job
from ampfit.training.songs.fit import fit_song_model

TRAIN = RenderSettings(
    soundfonts=("sf2/FluidR3_GM.sf2", "sf3/MuseScore_General_Lite.sf3"),
    seconds=12,
    takes=4,
    sample_rate=11_025,
)
# A SoundFont that training never hears. It only scores.
VALIDATION = RenderSettings(soundfonts=("sf2/TimGM6mb.sf2",), seconds=12, takes=4, sample_rate=11_025)
TRANSCRIBER_STEPS, SEPARATOR_STEPS = 9000, 2400


def is_held_out(midi: Path) -> bool:
    return zlib.crc32(midi.stem.encode()) % 10 == 0


def rendered(midis: list[Path], folder: Path, settings: RenderSettings, sounds: Path) -> list[Song]:
    if not (folder / "done").exists():
        print(f"Rendering {len(midis) * settings.takes} songs into {folder}.", flush=True)
        list(render_songs(midis, folder, settings, root=sounds))
        (folder / "done").touch()
    return [open_song(path.parent) for path in sorted(folder.glob("*/song.json"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("midi", type=Path, help="a folder of General MIDI songs")
    parser.add_argument("--sounds", type=Path, default=Path("/usr/share/sounds"), help="holds sf2/ and sf3/")
    parser.add_argument("--work", type=Path, default=Path("build/bass-weights"))
    parser.add_argument("--out", type=Path, default=SHIPPED)
    options = parser.parse_args()

    midis = sorted(options.midi.rglob("*.mid"))
    held_out, others = ([midi for midi in midis if is_held_out(midi) == side] for side in (True, False))
    validation = rendered(held_out, options.work / "validation", VALIDATION, options.sounds)
    train = rendered(others, options.work / "train", TRAIN, options.sounds)

    settings, model = MaskSettings(), None
    for label, network, steps in (
        ("transcriber", settings.guide, TRANSCRIBER_STEPS),
        ("separator", settings, SEPARATOR_STEPS),
    ):
        job = Job(Runtime(device="cpu", threads=1), options.work / "checkpoints", label)
        recipe = Recipe(training=TrainingSettings(steps=steps))
        model = fit_song_model(train, validation, network, recipe, job, guide=model).model
        save_song_model(model, options.work / label)
    save_song_model(model, options.out)


if __name__ == "__main__":
    with as_command():
        main()
