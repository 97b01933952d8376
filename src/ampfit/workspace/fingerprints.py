"""Hashes of what decides a stage's numbers: code, recordings and settings."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from ampfit.audio.parts import Parts
from ampfit.errors import AudioError

PACKAGE = Path(__file__).parents[1]
_ENGINE = ("models", "kernels")

# An installed package has no src/ for DVC to depend on, so each stage's resolved file carries this hash.
STAGE_CODE = {
    "ingest": ("audio", "capture"),
    "simulate": ("audio", "capture", "synth", "formats", *_ENGINE),
    "align": ("audio", "capture"),
    "split": ("audio", "capture", "analysis", "evaluation"),
    "train": ("audio", "analysis", "training", *_ENGINE),
    "evaluate": ("audio", "analysis", "evaluation", *_ENGINE),
    "export": ("audio", "formats", *_ENGINE),
    "report": ("audio", "evaluation", "report", "listening"),
    "survey": ("audio", "listening"),
}


def code_fingerprint(stage: str) -> str:
    glue = PACKAGE / "workspace" / "stages" / f"{'ingest' if stage == 'simulate' else stage}.py"
    return value_fingerprint(
        [_source_digest(glue), *(_source_digest(PACKAGE / name) for name in STAGE_CODE[stage])]
    )


def value_fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_fingerprint(path: Path) -> str:
    """Of a file, or of a folder of files such as a model's."""
    if path.is_dir():
        return value_fingerprint(
            [file_fingerprint(file) for file in sorted(path.iterdir()) if file.is_file()]
        )
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise AudioError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def data_fingerprint(parts: Parts) -> str:
    """Equal only for the same audio, aligned and split the same way."""
    digest = hashlib.sha256(str(parts.sample_rate).encode())
    for part in (parts.train, parts.validation, parts.test):
        digest.update(str([len(segment.dry) for segment in part]).encode())
        for segment in part:
            digest.update(segment.dry.tobytes())
            digest.update(segment.wet.tobytes())
    return digest.hexdigest()[:16]


@cache
def _source_digest(path: Path) -> str:
    files: Iterable[Path] = path.rglob("*") if path.is_dir() else [path]
    digest = hashlib.sha256()
    for file in sorted(files, key=Path.as_posix):
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith("."):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
