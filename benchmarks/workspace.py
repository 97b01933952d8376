"""What a workspace costs: disk for each minute of audio, and the time of a `dvc repro` with nothing to do.

    python benchmarks/workspace.py [disk] [idle] [--captures 2 20] [--against b6a0ac0]

`--against` measures a commit of this repository beside today's code. Linux and macOS only.
"""

import argparse
import io
import os
import resource
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from memory import write_pair

REPOSITORY = Path(__file__).resolve().parents[1]
TINY = ["model.layers=2", "model.channels=2", "training.steps=5"]
MINUTES = (4, 6)  # long enough that the excerpts in MLflow, the report and the survey have stopped growing
EVERY_STAGE = """
import ampfit, glob, sys
for stage in "configure ingest align split train evaluate export report survey archive summary".split():
    plans = glob.glob(f"build/config/**/{stage}.yaml", recursive=True)
    for plan in [None] if stage in ("configure", "summary") else plans:
        sys.argv[1:] = filter(None, [plan])
        ampfit.run_stage(stage)
"""


def run(source: Path, *command: object, cwd: Path) -> None:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(source / "src")}
    subprocess.run(
        [sys.executable, *map(str, command)], cwd=cwd, env=environment, check=True, capture_output=True
    )


def megabytes(folder: Path) -> float:
    """As `du` counts: a file with two names is there once."""
    return (
        sum(
            {path.stat().st_ino: path.stat().st_size for path in folder.rglob("*") if path.is_file()}.values()
        )
        / 1e6
    )


def disk(source: Path, scratch: Path) -> float:
    sizes = []
    for minutes in MINUTES:
        write_pair(scratch, minutes)
        fit = ["fit", "dry.wav", "wet.wav", "--workspace", "rig", "model=wavenet", *TINY]
        run(source, "-m", "ampfit", *fit, cwd=scratch)
        sizes.append(megabytes(scratch / "rig"))
        shutil.rmtree(scratch / "rig")
    return (sizes[1] - sizes[0]) / (MINUTES[1] - MINUTES[0])


def filled(source: Path, scratch: Path, captures: int) -> Path:
    """Two models on each capture. The stages run in one process, and DVC is told at the end."""
    rig, signal = scratch / f"rig{captures}", {"seconds": 10, "sample_rate": 16_000}
    run(source, "-m", "ampfit", "init", rig, cwd=scratch)
    params = {
        "captures": {
            f"amp{n}": {"source": signal | {"seed": n}, "chain": ["pedal"]} for n in range(captures)
        },
        "models": {"wavenet": ["model=wavenet", *TINY], "linear": ["model=linear", "model.taps=64"]},
    }
    (rig / "params.yaml").write_text(yaml.safe_dump(params), encoding="utf-8")
    run(source, "-c", EVERY_STAGE, cwd=rig)
    run(source, "-m", "dvc", "commit", "--force", cwd=rig)
    run(source, "-m", "dvc", "repro", cwd=rig)
    return rig


def cpu_seconds(source: Path, *arguments: str, cwd: Path) -> float:
    """The least of three. DVC and the stages take turns, so on an idle machine it is the clock's."""
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run(source, *arguments, cwd=cwd)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def measure(source: Path, scratch: Path, arguments: argparse.Namespace) -> Iterator[tuple[str, str]]:
    if "disk" in arguments.tables:
        yield "Disk for each further minute", f"{disk(source, scratch):.0f} MB"
    for captures in arguments.captures if "idle" in arguments.tables else ():
        rig = filled(source, scratch, captures)
        whole = cpu_seconds(source, "-m", "dvc", "repro", cwd=rig)
        own = sum(cpu_seconds(source, f"pipeline/{stage}.py", cwd=rig) for stage in ("configure", "summary"))
        yield f"Idle `dvc repro`, {captures} captures", f"{whole:.1f} s, of which ampfit's stages {own:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=["disk", "idle"])
    parser.add_argument("--captures", type=int, nargs="+", default=[2, 20])
    parser.add_argument("--against", metavar="COMMIT")
    arguments = parser.parse_args()
    with TemporaryDirectory() as temporary:
        sources = {"now": REPOSITORY}
        if arguments.against:
            sources[arguments.against] = Path(temporary, "source")
            archive = subprocess.check_output(["git", "archive", arguments.against], cwd=REPOSITORY)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(sources[arguments.against], filter="data")
        for name, source in sources.items():
            (scratch := Path(temporary, f"by_{source.name}")).mkdir()
            for what, figure in measure(source, scratch, arguments):
                print(f"| {name} | {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
