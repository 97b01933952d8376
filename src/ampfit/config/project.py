"""The sections that every run shares, and the captures that params.yaml lists."""

from typing import Any, Self

from pydantic import model_validator

from ampfit.config.base import Settings
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.effects import EffectSettings
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.runtime import Runtime
from ampfit.config.survey import SurveySettings
from ampfit.config.synth import SourceSettings
from ampfit.config.training import LossSettings, OptimizerSettings, TrainingSettings


class CaptureSettings(Settings):
    """The sections that belong to a capture, whichever model is trained on it."""

    ingest: IngestSettings = IngestSettings()
    align: AlignSettings = AlignSettings()
    split: SplitSettings = SplitSettings()
    gear: GearSettings = GearSettings()


class SharedSettings(CaptureSettings, Runtime):
    """The sections that params.yaml may set for every run."""

    loss: LossSettings = LossSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    training: TrainingSettings = TrainingSettings()
    export: ExportSettings = ExportSettings()
    survey: SurveySettings = SurveySettings()


class Signals(Settings):
    """Where a capture's audio comes from: recordings, or a simulated device."""

    dry: str | None = None
    wet: str | None = None
    source: SourceSettings | None = None
    chain: tuple[EffectSettings, ...] = ()
    settings: str | None = None  # a table of takes and their settings
    knobs: bool = False  # the wet files' names hold their settings

    @property
    def has_knobs(self) -> bool:
        return bool(self.settings or self.knobs)

    @property
    def are_recorded(self) -> bool:
        return bool(self.settings or self.wet)

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if self.settings:
            if self.dry or self.wet or self.source or self.chain:
                raise ValueError(
                    "the table in 'settings' names the takes. Remove 'dry', 'wet', 'source' and 'chain'"
                )
            return self
        if self.knobs and not (self.dry and self.wet):
            raise ValueError("'knobs' reads settings from the names of recordings. Give 'dry' and 'wet'")
        if (self.dry is None) == (self.source is None):
            raise ValueError("give either 'dry' (recordings) or 'source' (a synthesised part)")
        if (self.wet is None) == (not self.chain):
            raise ValueError("give either 'wet' (recordings) or 'chain' (a simulated device)")
        if self.source and self.wet:
            raise ValueError("'wet' needs the 'dry' file that was played: write it with `ampfit synth`")
        return self


def section_values(settings: Settings, kind: type[Settings]) -> dict[str, Any]:
    """The part of `settings` that `kind` describes, as plain values."""
    return settings.model_dump(mode="json", include=set(kind.model_fields))
