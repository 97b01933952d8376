"""What a run is, and the tags that say so in MLflow."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

from ampfit.config.base import Settings

EXPERIMENT = "ampfit"
FORMAT_VERSION = 1


class RunInfo(Settings):
    """`key` hashes all that decides the weights: settings, data and code."""

    capture: str
    model: str
    key: str
    data_hash: str
    code_version: str
    settings: dict[str, Any]
    overrides: tuple[str, ...] = ()
    sweep: str = ""

    @property
    def identity(self) -> str:
        return hashlib.sha256(
            "/".join([self.sweep, self.capture, self.model, self.key]).encode()
        ).hexdigest()[:32]

    def parameters(self) -> dict[str, str]:
        return {"capture": self.capture, "model": self.model, **dict(_flattened(self.settings))}


def tag(name: str) -> str:
    return f"ampfit.{name}"


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        # Keys that users chose, such as the patterns in ingest.tags, may not be valid in MLflow.
        if isinstance(value, dict) and value and all(key.isidentifier() for key in value):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", str(value)[:6000]
