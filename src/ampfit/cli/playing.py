"""What `render` and `play` share: the model and the controls around it."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ampfit.config.knobs import checked_setting
from ampfit.config.shell import command_line
from ampfit.errors import ConfigError
from ampfit.formats.impulse_response import read_impulse_response
from ampfit.formats.load import open_model_file
from ampfit.formats.metadata import stated_gear
from ampfit.playback.player import Patch, with_cabinet

MODEL_HELP = "An ampfit model folder, a .nam file, RTNeural or Proteus JSON, or an impulse response."


def finite(value: float | None) -> float | None:
    """A range alone lets `nan` through."""
    if value != value:
        raise typer.BadParameter("must be a number.")
    return value


def number(low: float, high: float | None, unit: str, text: str) -> Any:
    """An option that takes a number in this range."""
    return typer.Option(min=low, max=high, callback=finite, metavar=unit, help=text)


Cabinet = Annotated[
    Path | None, typer.Option("--cabinet", "--ir", help="An impulse response to play after the model.")
]
InputGain = Annotated[float, number(-96, 96, "DB", "Gain before the model.")]
OutputGain = Annotated[float, number(-96, 96, "DB", "Gain after the model.")]
_INPUT_LEVEL = "The input's full-scale level. A calibrated model is then driven as its device would be."
_OUTPUT_LEVEL = "The output's full-scale level. A calibrated model then puts out its device's voltage."
InputLevel = Annotated[float | None, number(-60, 60, "DBU", _INPUT_LEVEL)]
OutputLevel = Annotated[float | None, number(-60, 60, "DBU", _OUTPUT_LEVEL)]
Size = Annotated[float, number(0, 1, "0..1", "In a container or a slimmable .nam: 0 is the smallest.")]
AsPlayed = Annotated[
    bool | None,
    typer.Option(
        "--as-played/--exact",
        show_default=False,
        help="Use the approximate tanh of NAM's plugin, or the exact one. "
        "By default .nam files are played as the plugin plays them, and all else exactly.",
    ),
]
TrustCode = Annotated[
    bool,
    typer.Option("--trust-code", help="Let a custom model from elsewhere run the Python code that it holds."),
]
Effort = Annotated[
    float,
    typer.Option(min=0.001, max=100, callback=finite, metavar="X", help="Bake for this many times as long."),
]
Knobs = Annotated[
    list[str] | None,
    typer.Option("--knob", metavar="NAME=VALUE", help="Set a knob, as in bass=3. Repeat it for each knob."),
]


def named_values(words: list[str] | None, option: str = "--knob") -> dict[str, str]:
    """What was typed after each use of the option. One may hold several, as reports write them: "a=1 b=2"."""
    values: dict[str, str] = {}
    for word in (each for typed in words or () for each in _pairs(typed)):
        name, _, value = (piece.strip() for piece in word.partition("="))
        if not (name and value):
            raise ConfigError(f"{option} {command_line(word)}: write a name and a value, as in bass=3.")
        if name in values:
            raise ConfigError(f"{option} names {name} twice. Give it once.")
        values[name] = value
    return values


def _pairs(typed: str) -> list[str]:
    name, equals, rest = typed.partition("=")
    value, *others = re.split(r"\s+(?=[^\s=]+=)", rest.strip())
    return [name + equals + value, *others]


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def load_patch(
    path: Path,
    cabinet: Path | None,
    size: float,
    as_played: bool | None,
    input_gain: float,
    output_gain: float,
    trust_code: bool,
    knobs: list[str] | None,
    input_level: float | None,
    output_level: float | None,
) -> Patch:
    file = open_model_file(path, size, trust_code)
    setting = checked_setting(file.model.knobs, named_values(knobs))
    if file.response_place:
        response = own if (own := path.with_suffix(".wav")).exists() else path.with_name("ir.wav")
    if file.response_place == "before":
        warn(f"{path} is only a part of a model: play the input through its {response.name} first.")
    elif file.response_place and not cabinet:
        warn(f"{path} is only a part of a model: add --cabinet {command_line(response)}.")
    gear = stated_gear(file.metadata)
    input_gain += _level_over(input_level, gear.input_level_dbu, path, "input")
    calibration = -_level_over(output_level, gear.output_level_dbu, path, "output")
    model = with_cabinet(file.model, read_impulse_response(cabinet)) if cabinet else file.model
    as_played = file.is_nam if as_played is None else as_played
    return Patch(model, as_played, input_gain, output_gain, setting, calibration)


def _level_over(typed: float | None, stated: float | None, path: Path, side: str) -> float:
    """The decibels by which the user's full scale is over the model's."""
    if typed is not None and stated is None:
        warn(f"{path} has no {side} calibration level, so --{side}-level changed nothing.")
    return 0.0 if typed is None or stated is None else typed - stated
