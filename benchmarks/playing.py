"""Playing speed of the streaming engine beside NAM Core in WebAssembly (@opendaw/nam-wasm).

    npm install --prefix tests/players
    python benchmarks/playing.py [--block SAMPLES] [MODEL.nam ...]
    python benchmarks/playing.py --against REVISION [--block SAMPLES] [MODEL.nam ...]

Both play the same file on one core, with the plugin's fast tanh; ampfit is called from Python once a block.
Without files it plays a2, a1, wavenet and an LSTM with random weights, which cost as much as trained ones.
That LSTM has the shape of lstm_nam. With --against, the peer is ampfit at a Git revision: the two take turns,
timed by their threads' CPU clocks, and the best round of each counts.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from revisions import by_turns
from throughput import HERE, SAMPLE_RATE, networks

from ampfit.audio.signal import Samples
from ampfit.evaluation.metrics import esr
from ampfit.formats.load import load_any
from ampfit.formats.nam import nam_document
from ampfit.models.engine import open_stream
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

PLAYERS = HERE.parent / "tests" / "players"
SECONDS = 2
ROUNDS = 200


def write_random_models(folder: Path) -> list[Path]:
    rng, presets = np.random.default_rng(0), networks()
    specs = {name: presets[name].spec() for name in ("a2", "a1", "wavenet")}
    for name, spec in (specs | {"lstm32": RecurrentSpec(cell="lstm", hidden=32)}).items():
        weights = {key: np.float32(rng.uniform(-0.2, 0.2, shape)) for key, shape in spec.shapes().items()}
        document = nam_document(Model(spec, weights, SAMPLE_RATE))
        (folder / f"{name}.nam").write_text(json.dumps(document), encoding="utf-8")
    return sorted(folder.glob("*.nam"))


def play_ours(model: Model, dry: Samples, block: int) -> tuple[float, Samples]:
    """Times real time, at the best of three runs after a first; and what that first one played."""
    stream, out = open_stream(model, as_played=True), np.empty_like(dry)

    def play() -> float:
        began = time.perf_counter()
        for start in range(0, len(dry), block):
            stream.process(dry[start : start + block], out[start : start + block])
        return time.perf_counter() - began

    play()
    first = out.copy()
    return len(dry) / model.sample_rate / min(play(), play(), play()), first


def play_peer(path: Path, sample_rate: int, dry: Samples, block: int, folder: Path) -> tuple[float, Samples]:
    dry.tofile(folder / "dry.f32")
    files = [HERE / "peers" / "play_nam.cjs", PLAYERS, path, folder / "dry.f32", folder / "wet.f32"]
    done = subprocess.run(["node", *files, str(sample_rate), str(block)], check=True, stdout=subprocess.PIPE)
    return float(done.stdout.splitlines()[-1]), np.fromfile(folder / "wet.f32", np.float32)


def compare_revisions(revision: str, paths: list[Path], block: int) -> None:
    with by_turns(revision, "play_ampfit.py", str(block)) as one_round:
        print(f"| Model | {revision} | Now | Ratio | Output |\n|---|---|---|---|---|")
        for path in paths:
            rounds = [
                [(float(speed), digest) for speed, digest in one_round(str(path))] for _ in range(ROUNDS)
            ]
            (then, old_hash), (now, new_hash) = map(max, zip(*rounds, strict=True))
            output = "the same bits" if old_hash == new_hash else "differs"
            print(f"| {path.stem} | {then:.0f} | {now:.0f} | {now / then:.2f}x | {output} |", flush=True)


def compare_with_nam_core(paths: list[Path], block: int, folder: Path) -> None:
    dry = np.random.default_rng(0).standard_normal(SECONDS * SAMPLE_RATE, np.float32) / 10
    print("| Model | nam-wasm | ampfit | Ratio | ESR between the two |\n|---|---|---|---|---|")
    for path in paths:
        model = load_any(path)
        ours, played = play_ours(model, dry, block)
        peer, expected = play_peer(path, model.sample_rate, dry, block, folder)
        cells = f"{peer:.1f} | {ours:.0f} | {ours / peer:.1f}x | {esr(expected, played):.0e}"
        print(f"| {path.stem} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path, metavar="MODEL.nam")
    parser.add_argument("--block", type=int, default=64, metavar="SAMPLES")
    parser.add_argument("--against", metavar="REVISION")
    options = parser.parse_args()
    if not options.against and not (PLAYERS / "node_modules").is_dir():
        parser.error("NAM Core is missing. Run: npm install --prefix tests/players")

    print(f"Times real time on one core, in blocks of {options.block} samples.\n")
    with tempfile.TemporaryDirectory() as folder:
        paths = options.files or write_random_models(Path(folder))
        if options.against:
            compare_revisions(options.against, paths, options.block)
        else:
            compare_with_nam_core(paths, options.block, Path(folder))


if __name__ == "__main__":
    main()
