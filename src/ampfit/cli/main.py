"""The `ampfit` command."""

import io
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from ampfit.errors import exit_statuses

COMMANDS = (
    "fit", "init", "check", "record", "render", "play", "export", "sweep", "compare", "promote", "ui", "log",
    "survey", "synth", "effect", "decompose",
)  # fmt: skip

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _ampfit() -> None:
    """Neural models of amplifiers, pedals and microphones."""


for _name in COMMANDS:
    if find_spec(f"ampfit.cli.{_name}"):
        _module = import_module(f"ampfit.cli.{_name}")
        if hasattr(_module, "app"):
            app.add_typer(_module.app, name=_name)
        else:
            app.command(_name)(_module.command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page cannot hold every name
            stream.reconfigure(errors="replace", line_buffering=True)
    with exit_statuses():
        app()
