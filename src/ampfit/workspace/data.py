"""A capture on its way from recordings to parts, and as the data stages left it."""

from dataclasses import dataclass
from pathlib import Path

from ampfit.audio.parts import Parts
from ampfit.capture.capture import Capture, load_capture
from ampfit.capture.split import Split, cut_parts, load_split
from ampfit.errors import ConfigError
from ampfit.files import read_document
from ampfit.workspace.layout import Workspace

DATA_FORMAT, BASELINE_FORMAT, FORMAT_VERSION = "ampfit-data", "ampfit-baseline", 1


@dataclass(frozen=True)
class Prepared:
    capture: Capture
    split: Split
    parts: Parts
    data_hash: str
    baseline: dict[str, float]


def data_file(workspace: Workspace, capture: str) -> Path:
    return workspace.built("split", capture, "data.json")


def baseline_file(workspace: Workspace, capture: str) -> Path:
    return workspace.built("baseline", f"{capture}.json")


def load_prepared(workspace: Workspace, name: str) -> Prepared:
    if not data_file(workspace, name).exists():
        raise ConfigError(f"The capture '{name}' has not been prepared. Run `dvc repro split@{name}`.")
    capture = load_capture(workspace.built("align", name))
    split = load_split(workspace.built("split", name, "split.json"))
    return Prepared(
        capture=capture,
        split=split,
        parts=cut_parts(capture, split),
        data_hash=read_document(data_file(workspace, name), DATA_FORMAT, FORMAT_VERSION)["hash"],
        baseline=read_document(baseline_file(workspace, name), BASELINE_FORMAT, FORMAT_VERSION)["metrics"],
    )
