"""How recordings are read, aligned and split."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ampfit.config.base import Settings

_SIDES = {"left": 1, "right": 2}


def _side_to_number(value: object) -> object:
    return _SIDES.get(value.lower(), value) if isinstance(value, str) else value


def _count_or_list(value: object) -> object:
    if isinstance(value, str | dict):
        return [value]
    if isinstance(value, bool | float) or (isinstance(value, int) and value < 0):
        raise ValueError("give a count of settings, such as 0 or 2, or a list of wet files or of settings")
    return value


LeftOut = Annotated[int | tuple[str | dict[str, float | str], ...] | None, BeforeValidator(_count_or_list)]
Channel = Annotated[int, Field(ge=1, le=64), BeforeValidator(_side_to_number)]
PartFraction = Annotated[float, Field(gt=0, lt=1)]


class IngestSettings(Settings):
    sample_rate: Annotated[int, Field(ge=8_000, le=384_000)] | None = None  # None: the dry file's
    dry_channel: Channel | None = None  # counted from 1; None: the only signal in the file
    wet_channel: Channel | None = None
    tags: dict[str, str] = Field(default_factory=dict)  # take-name pattern -> tag; the first match wins


class AlignSettings(Settings):
    latency_samples: int | None = None  # at the dry file's rate, positive if wet is late; None: measure it
    margin_samples: Annotated[int, Field(ge=0, le=48_000)] = 4  # look-ahead left before a measured onset


class SplitSettings(Settings):
    method: Literal["auto", "contiguous", "per_take", "shuffled"] = "auto"
    validation_fraction: PartFraction = 0.2
    test_fraction: PartFraction = 0.2
    pieces_per_take: Annotated[int, Field(ge=1, le=1000)] = 2  # `shuffled` gives each whole to one part
    seed: Annotated[int, Field(ge=0)] = 0
    left_out: LeftOut = None  # with knobs, the settings that training does not get; None: one in ten

    @model_validator(mode="after")
    def _leave_some_for_training(self) -> Self:
        if self.validation_fraction + self.test_fraction > 0.9:
            raise ValueError("validation_fraction and test_fraction leave under 10% to train on. Lower them")
        return self
