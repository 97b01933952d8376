"""The `ampfit` command."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from ampfit import __version__
from ampfit.cli.options import WithOverrides
from ampfit.config.shell import with_home
from ampfit.errors import as_command

COMMANDS = (
    "fit", "init", "check", "record", "render", "play", "export", "sweep", "compare", "promote", "ui", "log",
    "upgrade", "survey", "synth", "effect", "decompose", "transcribe", "separate",
)  # fmt: skip

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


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


for _name in COMMANDS:
    _module = import_module(f"ampfit.cli.{_name}")
    if hasattr(_module, "app"):
        app.add_typer(_module.app, name=_name)
    else:
        app.command(_name, cls=WithOverrides if _name in ("fit", "sweep") else None)(_module.command)


def main() -> None:
    with as_command():
        # On Windows, Typer would expand wildcards and variables even in quotes, as in a glob of takes.
        app(list(map(with_home, sys.argv[1:])), windows_expand_args=False)
