"""The knobs of `ampfit play`: their options, what moves them, and how the terminal shows them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from ampfit.cli.playing import named_values
from ampfit.config.knobs import Setting, knob_options
from ampfit.config.shell import command_line
from ampfit.errors import ConfigError
from ampfit.models.family import Stream
from ampfit.playback.knobs.controls import KEYS, KnobControls, assign_controllers
from ampfit.playback.knobs.inputs import keyboard, midi_input, midi_inputs
from ampfit.playback.knobs.morph import MorphingStream
from ampfit.playback.player import Patch
from ampfit.tables import text_table

TRACK_CELLS = 21


def print_midi_inputs(wanted: bool) -> None:
    if wanted:
        rows = ((str(number), port[0]) for number, port in enumerate(midi_inputs()))
        print(text_table(rows, ("Number", "Name"), right=[0]))
        raise typer.Exit


ListMidi = Annotated[
    bool, typer.Option("--list-midi", callback=print_midi_inputs, help="List the MIDI inputs, and stop.")
]
MidiPort = Annotated[
    str | None,
    typer.Option(
        metavar="PORT", help="The MIDI input that moves the knobs: its number or a part of its name."
    ),
]
Controllers = Annotated[
    list[str] | None,
    typer.Option(
        "--cc",
        metavar="NAME=NUMBER",
        help="A knob's MIDI controller, as in gain=11; may be repeated. By default 20, 21 and so on.",
    ),
]


@contextmanager
def live_knobs(
    patch: Patch, midi: str | None, controllers: list[str] | None
) -> Iterator[tuple[Stream | None, Callable[[], list[str]]]]:
    """Yield the stream that follows the knobs, if there are any, and a function that gives their lines."""
    knobs = patch.model.knobs
    if not any(knob.width for knob in knobs):
        if midi is not None or controllers:
            raise ConfigError("This model has no knobs for MIDI to move. Leave out --midi and --cc.")
        yield None, list
        return
    assigned = assign_controllers(knobs, named_values(controllers, "--cc"))
    if controllers and midi is None:
        raise ConfigError("--cc needs a MIDI input. Add --midi PORT; --list-midi shows them.")
    controls = KnobControls(knobs, patch.setting, {} if midi is None else assigned)
    with ExitStack() as stack:
        port, changes = ("", list) if midi is None else stack.enter_context(midi_input(midi))
        stream, keys = MorphingStream(patch), stack.enter_context(keyboard())

        def wanted() -> Setting:
            for key in keys() if keys else ():
                controls.press(key)
            for change in changes():
                controls.control_change(*change)
            return controls.setting

        mapping = ", ".join(f"CC {number} moves {name}" for name, number in assigned.items())
        print(f"MIDI from '{port}': {mapping}." if port else "For a MIDI controller, add --midi PORT.")
        if keys:
            print(KEYS)
        with stream.follow_in_thread(wanted):
            yield stream, lambda: control_lines(controls)
    print(f"The knobs were left at: {command_line(*knob_options(controls.setting, knobs))}")


def control_lines(controls: KnobControls) -> list[str]:
    lines, width = [], max(len(knob.name) for knob in controls.knobs)
    for index, knob in enumerate(controls.knobs):
        cell, value = round(controls.share(knob) * (TRACK_CELLS - 1)), controls.setting[knob.name]
        track = "=" * cell + "O" + "-" * (TRACK_CELLS - 1 - cell)
        shown = knob.text(value)
        controller = f", CC {controls.controllers[knob.name]}" if controls.controllers else ""
        mark = ">" if index == controls.chosen else " "
        lines.append(f"{mark} {index + 1} {knob.name:<{width}} {track} {shown:<6} ({knob.span}{controller})")
    if (stray := controls.stray_controller) is not None:
        lines.append(f"CC {stray} moves no knob. To use it, start with --cc NAME={stray}.")
    return lines
