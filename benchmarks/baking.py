"""What baking costs in NAM Core, on real dry guitar that it never heard.

    python benchmarks/baking.py [--keep DIR] [CASE | OVERRIDE ...]

It needs Node, `npm install --prefix tests/players`, and the recordings in AMPFIT_TEST_DATA. The signals and
the recipe were chosen on other models and other clips than these. Each case takes about three minutes.
"""

import argparse
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import fftconvolve

import ampfit

REPOSITORY = Path(__file__).parents[1]
sys.path.append(str(REPOSITORY / "tests"))
from support.nam_core import play_nam_core  # noqa: E402

DATA = Path(os.environ.get("AMPFIT_TEST_DATA", REPOSITORY.parent / "shared/data"))
CLIPS = ("Hammer Lead", "Mayer", "Pop Punk", "Slide Lead")
CLIP_SAMPLES = 10 * 48000
CASES = {  # the links, of which a number is a gain in dB, and the blend
    "a1-to-a2": (["volum/soldano-slo100-cabinet.nam"], None),
    "blend": (["volum/sebago.nam", "a2-amp.nam"], 0.3),
    "series": ([12, "volum/sebago.nam", "a2-amp.nam", "cabinet-ir.wav"], None),
}


def played(link, dry):
    if isinstance(link, int):
        return dry * 10 ** (link / 20)
    if link.suffix == ".wav":
        return fftconvolve(dry, ampfit.read_mono(link)[0])[: len(dry)]
    return play_nam_core(link, dry)


def reference(links, blend, dry):
    """The sources in NAM Core too. A blend is matched here by itself, on this very playing."""
    if blend is None:
        for link in links:
            dry = played(link, dry)
        return dry
    a, b = (played(link, dry) for link in links)
    correlation = fftconvolve(np.diff(b), np.diff(a)[::-1])
    late = int(np.abs(correlation).argmax()) - (len(a) - 2)
    a, b = (np.pad(wet, (max(delay, 0), 0))[: len(dry)] for wet, delay in ((a, late), (b, -late)))
    return (1 - blend) * a + blend * np.sign(correlation[late + len(a) - 2]) * b


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the baked files")
    parser.add_argument("words", nargs="*", metavar="CASE | OVERRIDE")
    arguments = parser.parse_args()
    overrides = [word for word in arguments.words if "=" in word]
    clips = [ampfit.read_mono(DATA / "di" / f"{name} - Guitar.wav")[0][:CLIP_SAMPLES] for name in CLIPS]
    dry, ends = np.concatenate(clips), np.cumsum([len(clip) for clip in clips[:-1]])
    print("| Case | ESR in NAM Core | Clip by clip | Stated ESR | Faults | CPU seconds | Seconds |")
    print("|---" * 7 + "|")
    with TemporaryDirectory() as folder:
        for case in [word for word in arguments.words if "=" not in word] or CASES:
            links, blend = CASES[case]
            links = [DATA / "nam" / link if isinstance(link, str) else link for link in links]
            out, began = (
                Path(arguments.keep or folder, f"{case}.nam"),
                (time.process_time(), time.monotonic()),
            )
            baked = ampfit.bake(links, out, blend=blend, overrides=overrides)
            cpu, wall = time.process_time() - began[0], time.monotonic() - began[1]
            wanted, heard = reference(links, blend, dry), play_nam_core(out, dry)
            each = list(map(ampfit.esr, np.split(wanted, ends), np.split(heard, ends)))
            print(
                f"| {case} | {ampfit.esr(wanted, heard):.2g} | {min(each):.2g} to {max(each):.2g} | "
                f"{baked.esr:.2g} | {' '.join(baked.faults) or 'none'} | {cpu:.0f} | {wall:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
