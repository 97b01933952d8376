"""Names of captures, models and sweeps. They become folders, DVC stage names and shell arguments."""

import re

from ampfit.errors import ConfigError

LONGEST_NAME = 60
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def make_name(text: str, what: str) -> str:
    """The nearest valid name. DVC joins a capture and a model with '-', so only a model may not hold one."""
    name = re.sub(r"\W+" if what == "model" else r"[^\w-]+", "_", text)[:LONGEST_NAME].strip("_-") or what
    return f"{name}_{what}" if _WINDOWS_DEVICES.fullmatch(name) else name


def check_name(name: str, what: str) -> str:
    if name != make_name(name, what):
        allowed = "letters, digits and '_'" if what == "model" else "letters, digits, '_' and '-'"
        raise ConfigError(
            f"{name!r} cannot name a {what}: a name is a folder, of up to {LONGEST_NAME} {allowed}. "
            f"Try '{make_name(name, what)}'."
        )
    return name
