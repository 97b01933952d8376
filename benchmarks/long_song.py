"""Peak resident memory of `ampfit transcribe` and `ampfit separate` on a long song. Prints a Markdown table.

    python benchmarks/long_song.py SONG [--minutes 60]

The song is repeated, in stereo at 44.1 kHz. Linux and macOS only; an hour needs 4 GB of temporary disk space.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from memory import gigabytes

from ampfit.audio.files import audio_writer, read_audio
from ampfit.dsp.resampling import resample

RATE = 44_100
COMMANDS = {"transcribe": ["--tab", "--csv", "--page"], "separate": []}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("song", type=Path)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=COMMANDS)
    arguments = parser.parse_args()
    samples, rate = read_audio(arguments.song)
    stereo, frames = resample(samples[:, [0, -1]], rate, RATE), round(60 * arguments.minutes * RATE)
    print("| Command | Peak memory | CPU seconds for a minute of audio |\n|---|---|---|")
    with TemporaryDirectory() as scratch:
        with audio_writer(song := Path(scratch, "song.wav"), RATE, 2, "PCM_16") as write:
            for start in range(0, frames, len(stereo)):
                write(stereo[: frames - start])
        for command in ([name, *COMMANDS[name]] for name in arguments.commands):
            typed = [sys.executable, "-m", "ampfit", *command, song, scratch]
            _, status, usage = os.wait4(subprocess.Popen(typed, stdout=sys.stderr).pid, 0)
            if status:
                raise SystemExit(f"ampfit {command[0]} failed.")
            peak = gigabytes(usage.ru_maxrss)
            cost = (usage.ru_utime + usage.ru_stime) / arguments.minutes
            print(f"| `{' '.join(command)}` | {peak:.2f} GB | {cost:.1f} |", flush=True)


if __name__ == "__main__":
    main()
