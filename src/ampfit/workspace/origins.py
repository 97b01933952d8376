"""What is known of a stored model apart from its sound: by its workspace, or else by its own file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.files import read_mono
from ampfit.audio.parts import joined_dry
from ampfit.audio.signal import Samples
from ampfit.config.base import parse
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.yaml_text import read_yaml
from ampfit.dsp.resampling import resample
from ampfit.errors import AmpfitError, AudioError, ConfigError
from ampfit.exporting import run_name
from ampfit.formats.metadata import esr_to_state, stated_esr, stated_gear
from ampfit.workspace.layout import Workspace, is_workspace
from ampfit.workspace.reading import load_parts
from ampfit.workspace.records import stored_evaluation

_SHORTEST_DRY_SECONDS = 10  # on less, a baked network would learn the passage and not the sound


@dataclass(frozen=True)
class Origin:
    """`stem` is for files, and `title` for players. `capture` is a workspace's folder and a name in it."""

    stem: str
    title: str
    gear: GearSettings
    validation_esr: float | None
    test_esr: float | None = None
    settings: ExportSettings = field(default_factory=ExportSettings)
    capture: tuple[Path, str] | None = None

    def training_dry(self, sample_rate: int) -> Samples | None:
        """Of its capture, if that has enough. Takes that share dry audio count once."""
        if not self.capture:
            return None
        try:
            parts = load_parts(*self.capture)
        except AmpfitError:
            return None
        passages = {hash(segment.dry.tobytes()): segment for segment in parts.train}
        dry = resample(joined_dry(tuple(passages.values())), parts.sample_rate, sample_rate)
        return dry if len(dry) >= _SHORTEST_DRY_SECONDS * sample_rate else None


def origin_of(path: Path, metadata: Mapping[str, Any]) -> Origin:
    folder = path.resolve()
    if not (folder.is_dir() and folder.parent.parent.name == "models" and is_workspace(folder.parents[2])):
        title = stated if (stated := metadata.get("name")) and isinstance(stated, str) else folder.stem
        return Origin(title, title, stated_gear(metadata), stated_esr(metadata))
    workspace, capture, model = Workspace.at(folder.parents[2]), folder.parent.name, folder.name
    plan_file = workspace.plan("export", capture, model)
    plan = read_yaml(plan_file) if plan_file.is_file() else {}
    metrics = stored_evaluation(workspace.published(capture, model)).get("metrics", {})
    return Origin(
        run_name(capture, model),
        capture,
        parse(GearSettings, plan.get("gear", {}), str(plan_file)),
        esr_to_state(metrics),
        metrics.get("esr"),
        parse(ExportSettings, plan.get("export", {}), str(plan_file)),
        (workspace.root, capture),
    )


def read_dry(file: Path, sample_rate: int) -> Samples:
    dry = resample(*read_mono(file), sample_rate)
    if not (dry.any() and np.isfinite(dry).all()):
        raise AudioError(f"{file}: is silent or damaged. Name a dry recording of some playing.")
    return dry


def refuse_a_part(path: Path, metadata: Mapping[str, Any]) -> None:
    if metadata.get("impulse_response") in ("before", "after"):
        raise ConfigError(f"{path}: is only a part of a model. Name the model's own folder, under models/.")
