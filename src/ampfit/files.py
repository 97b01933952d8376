"""Writing that never leaves half a file, and JSON documents that carry a format version."""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ampfit.errors import FormatError


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a sibling path with the same suffix, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
    try:
        yield aside
        with aside.open("rb+") as file:
            os.fsync(file.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with written_aside(path) as aside:
        aside.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_document(path: Path, kind: str, version: int, body: Mapping[str, Any]) -> None:
    write_json(path, {"format": kind, "format_version": version, **body})


def read_document(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
    """Read what `write_document` wrote. The result keeps `format_version`, for migrations."""
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise FormatError(
            f"{path}: not valid JSON, perhaps cut short. Restore it or make it again."
        ) from error
    if not isinstance(document, dict) or document.get("format") != kind:
        raise FormatError(f"{path}: not an {kind} file. Check the path.")
    version = document.get("format_version")
    if not isinstance(version, int) or version > newest_version:
        raise FormatError(
            f"{path}: format version {version} is newer than this ampfit reads. Upgrade ampfit."
        )
    return document
