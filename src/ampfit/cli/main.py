"""The `ampfit` command. A command's module is imported only when it is used, so that each starts quickly."""

import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand, TyperGroup

from ampfit.config.shell import with_home
from ampfit.errors import as_command
from ampfit.version import __version__

COMMANDS = {
    "studio": "Open the studio: from two recordings to a model, in the browser.",
    "fit": "Train a model on a dry and a wet recording, and export it for players.",
    "init": "Make a workspace, ready for `dvc repro`.",
    "check": "Check that a recording is fit to train on, and measure its latency.",
    "record": "Record a take through a sound card, and check it.",
    "render": "Play a file through a model.",
    "play": "Play a model live through a sound card.",
    "export": "Write a model in the formats that players load.",
    "bake": "Chain, blend or convert models, as one file.",
    "pack": "Make a folder of models that is ready to share.",
    "edit": "Change the name, author, gear or calibration in a .nam file.",
    "list": "List the captures and imported models, with the files to load.",
    "rename": "Rename a capture or a model, without training.",
    "remove": "Take a capture or a model off the shelf, or bring it back.",
    "import": "Put another trainer's model on the shelf.",
    "sweep": "Train every combination of the overrides, and compare the models.",
    "compare": "Print the table of runs, and recommend a model.",
    "promote": "Add a run's recipe to the models in params.yaml.",
    "ui": "Open MLflow's UI at the runs.",
    "log": "Send MLflow every finished run that it lacks.",
    "upgrade": "Bring a workspace up to date.",
    "survey": "Host the blind listening test, and analyse its answers.",
    "synth": "Synthesise a MIDI file or a random performance.",
    "effect": "Play a file through effects, simulated devices or models.",
    "decompose": "Split a file into its harmonic, transient and residual parts.",
    "transcribe": "Write a song's bass line as MIDI, at the song's tempo.",
    "separate": "Split a song into its bass and the rest.",
}


class _LazyCommands(Mapping[str, Any]):
    """Each module of `ampfit.cli` has a function `command`, or an `app` with commands of its own."""

    def __getitem__(self, name: str) -> Any:
        if name not in COMMANDS:
            raise KeyError(name)
        module, parent = import_module(f"ampfit.cli.{name}"), typer.Typer(add_completion=False)
        if hasattr(module, "app"):
            parent.add_typer(module.app, name=name)
        else:
            kind = import_module("ampfit.cli.overrides").WithOverrides if name in ("fit", "sweep") else None
            parent.command(name, cls=getattr(module, "Command", kind))(module.command)
        return typer.main.get_group(parent).commands[name]

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


class _LazyGroup(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.commands = cast(Any, _LazyCommands())

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.commands = {name: TyperCommand(name, help=summary) for name, summary in COMMANDS.items()}
        super().format_help(ctx, formatter)


app = typer.Typer(cls=_LazyGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ampfit {__version__}")
        raise typer.Exit


@app.callback()
def _ampfit(
    version: Annotated[
        bool,
        typer.Option("--version", is_eager=True, callback=_print_version, help="Show the version, and stop."),
    ] = False,
) -> None:
    """Neural models of amplifiers, pedals and microphones."""


def main() -> None:
    with as_command():
        # On Windows, Typer would expand wildcards and variables even in quotes, as in a glob of takes.
        app(list(map(with_home, sys.argv[1:])), windows_expand_args=False)
