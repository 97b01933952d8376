"""The `ampfit` command."""

from importlib import import_module

import typer

from ampfit.errors import as_command

COMMANDS = (
    "fit", "init", "check", "record", "render", "play", "export", "sweep", "compare", "promote", "ui", "log",
    "upgrade", "survey", "synth", "effect", "decompose",
)  # fmt: skip

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _ampfit() -> None:
    """Neural models of amplifiers, pedals and microphones."""


for _name in COMMANDS:
    _module = import_module(f"ampfit.cli.{_name}")
    if hasattr(_module, "app"):
        app.add_typer(_module.app, name=_name)
    else:
        app.command(_name)(_module.command)


def main() -> None:
    with as_command():
        app()
