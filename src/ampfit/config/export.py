"""What the exported files say about the gear, and how impulse responses are written."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from ampfit.config.base import Settings, parse

GearType = Literal["amp", "pedal", "pedal_amp", "amp_cab", "amp_pedal_cab", "preamp", "studio"]
Tone = Literal["clean", "overdrive", "crunch", "hi_gain", "fuzz"]
LevelDbu = Annotated[float, Field(ge=-60, le=60)]


class GearSettings(Settings):
    """The levels are those of a full-scale sine at the device's input and output, for calibration."""

    make: str | None = None
    model: str | None = None
    type: GearType | None = None
    tone: Tone | None = None
    knobs: str | None = None
    notes: str | None = None
    modeled_by: str | None = None
    input_level_dbu: LevelDbu | None = None
    output_level_dbu: LevelDbu | None = None


def gear_changes(changes: Mapping[str, object]) -> dict[str, Any]:
    """Checked. None or "" clears a note."""
    given = {key: None if value == "" else value for key, value in changes.items()}
    return parse(GearSettings, given, "gear").model_dump(include=set(given))


class ExportSettings(Settings):
    """None keeps the model's own rate, and all of its taps."""

    ir_sample_rate: Literal[44100, 48000, 96000] | None = None
    ir_taps: Annotated[int, Field(ge=64)] | None = None
