"""Everything that a report shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from ampfit.audio.parts import Parts
from ampfit.capture.capture import Capture
from ampfit.capture.findings import Finding
from ampfit.evaluation.evaluate import Evaluation
from ampfit.training.job import CurvePoint


@dataclass(frozen=True)
class ModelReport:
    """`evaluation.metrics` may also hold times_real_time, training_seconds and the `baseline_` figures.

    `export` is the model's export.json, and `export_folder` holds the files that it lists. The page
    gets copies of them, so it works wherever it is put.
    """

    name: str
    evaluation: Evaluation
    curve: Sequence[CurvePoint] = ()
    export: Mapping[str, Any] = field(default_factory=dict)
    export_folder: Path = Path()
    overrides: str = ""  # as in a Row


class ListeningTable(Protocol):
    @property
    def title(self) -> str: ...
    @property
    def columns(self) -> Sequence[str]: ...
    @property
    def rows(self) -> Sequence[Sequence[str]]: ...


class Listening(Protocol):
    """A listening test's results in plain text, as `listening.statistics.results.summary_for` gives them."""

    @property
    def sentences(self) -> Sequence[str]: ...
    @property
    def tables(self) -> Sequence[ListeningTable]: ...


@dataclass(frozen=True)
class ReportData:
    """`capture` is the aligned one. `gear` holds what the user typed about the device."""

    name: str
    capture: Capture
    parts: Parts
    models: Sequence[ModelReport]
    simulated: bool = False
    gear: Mapping[str, object] = field(default_factory=dict)
    split_findings: Sequence[Finding] = ()
    listening: Listening | None = None
