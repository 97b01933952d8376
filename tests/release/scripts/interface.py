"""For the release only: lists its commands, flags, presets and keys, from its own app, conf/ and schema."""

import json
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from typer.main import get_command

code = Path(sys.argv[1])
effects, model, networks, project, synth, training = (
    import_module(f"ampfit.config.{name}")
    for name in ("effects", "model", "networks", "project", "synth", "training")
)


def commands(command, words=()):
    options = [option for option in command.params if option.param_type_name == "option"]
    flags = [flag + ("" if o.is_flag else "=1") for o in options for flag in (*o.opts, *o.secondary_opts)]
    if words:
        yield " ".join(words), flags
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*words, name))


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for member in get_args(annotation) for choice in choices(member)]


def variant(settings, number):
    """Every key, with its default, or with the choice of this number if it has choices."""
    values = settings.model_dump(mode="json")
    for key, field in type(settings).model_fields.items():
        if isinstance(value := getattr(settings, key), BaseModel):
            values[key] = variant(value, number)
        elif options := choices(field.annotation):
            choice = options[number % len(options)]
            values[key] = [choice] if isinstance(value, tuple) else choice
    return values


def shared(number):
    values = variant(project.SharedSettings(), number)
    if values["optimizer"]["schedule"] == "plateau":
        values["optimizer"]["restarts"] = [training.RestartSettings(epoch=2).model_dump()]
    return values


def family(kind, number):
    values = variant(kind(), number)
    if "second" in values and number == 1:
        values["second"] = networks.SecondArraySettings().model_dump(mode="json")
    if "network" in values:
        values["network"]["input_filter"]["kind"] = "none"  # a hybrid allows no other
    return values | ({"path": "ir.wav"} if "path" in values else {})


families = get_args(get_args(model.ModelSettings)[0])
interface = {
    "commands": dict(commands(get_command(import_module("ampfit.cli.main").app))),
    "presets": [
        f"{path.parent.relative_to(code / 'conf').as_posix()}={path.stem}"
        for path in sorted(code.glob("conf/*/**/*.yaml"))
    ],
    "shared": [shared(number) for number in range(7)],  # gear.type has the most choices: seven
    "families": [family(kind, number) for kind in families for number in range(3)],
    "effects": [
        kind(**{"path": "ir.wav"} if "path" in kind.model_fields else {}).model_dump()
        for kind in effects.EFFECTS.values()
    ],
    "source": synth.SourceSettings().model_dump(mode="json"),
    "instruments": choices(synth.Instrument),
    "partial": synth.Partial().model_dump(),
    "python": re.findall(r"^\| `(\w+)", (code / "docs/python.md").read_text(), re.MULTILINE),
}
print(json.dumps(interface))
