"""A synthesised dry signal."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ampfit.config.base import Settings

Instrument = Literal[
    "guitar", "overdriven_guitar", "harp", "drum", "clarinet", "bell", "trombone", "additive", "sampled"
]
RANDOM_SECONDS = 40.0
MAX_SECONDS = 3600.0


class Partial(Settings):
    """A sine at `ratio` times the note's frequency. It rises, then falls towards its sustained share."""

    ratio: Annotated[float, Field(gt=0, le=1000)] = 1.0
    level_db: Annotated[float, Field(ge=-120, le=40)] = 0.0
    attack_ms: Annotated[float, Field(ge=0, le=60_000)] = 10.0
    decay_ms: Annotated[float, Field(gt=0, le=60_000)] = 400.0
    sustain: Annotated[float, Field(ge=0, le=1)] = 0.3


class SourceSettings(Settings):
    instrument: Instrument = "guitar"
    seconds: Annotated[float, Field(ge=0.01, le=MAX_SECONDS)] | None = None  # None: the MIDI file, or 40
    seed: Annotated[int, Field(ge=0)] = 0
    midi: str | None = None  # None: a random performance
    sample_rate: Annotated[int, Field(ge=8000, le=384_000)] = 48_000
    peak_dbfs: Annotated[float, Field(ge=-100, le=0)] = -6.0
    sample: str | None = None  # the recorded note that `sampled` plays
    sample_hz: Annotated[float, Field(ge=20, le=5000)] | None = None  # its pitch; None: measured
    partials: tuple[Partial, ...] = ()  # what `additive` plays; empty: a built-in set

    @model_validator(mode="after")
    def _suits_the_instrument(self) -> Self:
        if self.instrument == "sampled" and not self.sample:
            raise ValueError("the sampled instrument needs a recorded note. Name its file as `sample`")
        if self.instrument != "sampled" and (self.sample or self.sample_hz):
            raise ValueError(f"the {self.instrument} plays no sample. Set the instrument to sampled")
        if self.instrument != "additive" and self.partials:
            raise ValueError(f"the {self.instrument} has no partials. Set the instrument to additive")
        return self


def source_files(source: SourceSettings) -> list[str]:
    """The files that a source reads, as typed."""
    return [path for path in (source.midi, source.sample) if path]
