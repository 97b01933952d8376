"""For the commands that take overrides beside their options."""

from difflib import get_close_matches
from typing import Any

from typer.core import TyperCommand

from ampfit.config.keys import dotted_keys, meant_keys
from ampfit.config.shell import command_line
from ampfit.errors import ConfigError
from ampfit.workspace.configure import AnyConfig


class WithOverrides(TyperCommand):
    """Says so when a setting is typed as an option, or an option as a setting."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {name for parameter in self.get_params(ctx) for name in parameter.opts}
        for word in args[: args.index("--") if "--" in args else None]:
            name, equals, value = word.partition("=")
            if equals and name in ("name", "workspace", "jobs", "settings") and f"--{name}" in options:
                raise ConfigError(
                    f"{name} is an option, not a setting. Write --{name} {command_line(value)}."
                )
            if equals and name == "knobs" and "--knobs" in options:
                raise ConfigError("knobs is an option, not a setting. Write --knobs.")
            if (
                name.startswith("--")
                and name not in options
                and not get_close_matches(name, options, cutoff=0.8)
            ):
                _refuse_if_a_setting(name)
        return super().parse_args(ctx, args)


def _refuse_if_a_setting(option: str) -> None:
    typed, known = option.removeprefix("--"), ["experiment", *dotted_keys(AnyConfig)]
    if meant := [typed] if typed in known else meant_keys(typed, known):
        raise ConfigError(
            f"there is no option {option}. Did you mean the setting {meant[0]}=VALUE, with no dashes?"
        )
