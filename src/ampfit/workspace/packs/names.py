"""The names of a pack's files, from a pattern. Each is a file's name on every system."""

import re
import unicodedata
from collections.abc import Sequence

from ampfit.config.names import WINDOWS_DEVICES, shorten, utf8_bytes
from ampfit.errors import ConfigError
from ampfit.tables import one_line
from ampfit.workspace.packs.sources import Member

_FIELD = re.compile(r"\{([^{}]*)\}")
_LONGEST_BYTES = 120
_GEAR_FIELDS = {"make": "make", "model": "model", "author": "modeled_by"}


def names_of(members: Sequence[Member], pattern: str | None) -> list[str]:
    if pattern and re.search("[{}]", _FIELD.sub("", pattern)):
        raise ConfigError(f"The pattern {pattern!r} has a brace without its pair. Write a field as {{name}}.")
    digits = max(len(str(len(members))), 2)
    whole = [_safe(_filled(pattern, each, f"{n:0{digits}}")) for n, each in enumerate(members, 1)]
    names = [shorten(name, _LONGEST_BYTES, whole, utf8_bytes).rstrip(". ") for name in whole]
    seen = set()
    for name in names:
        if not name:
            raise ConfigError("The pattern gives a file no name. Add {name} to it.")
        if name.casefold() in seen:
            raise ConfigError(
                f"Two files would be called '{name}'. Give a --pattern that tells them apart, "
                'such as "{number} {name} {setting}".'
            )
        seen.add(name.casefold())
    return names


def _filled(pattern: str | None, member: Member, number: str) -> str:
    setting = member.label or " ".join(f"{name} {text}" for name, text in member.values.items())
    if not pattern:
        return f"{member.source.name} {setting}"
    fields: dict[str, str | None] = {
        "name": member.source.name,
        "setting": setting or (member.gear.knobs or "").replace("=", " "),
        "number": number,
        **{field: getattr(member.gear, key) for field, key in _GEAR_FIELDS.items()},
    }
    # A capture without knobs may still note them, as "gain 5, tone 3" or "gain=5 tone=3".
    noted = dict(re.findall(r"([^\W\d]\w*)(?: *[=:] *| +)([\w.:+-]+)", member.gear.knobs or ""))
    fields = {key.casefold(): value for key, value in (noted | fields | member.values).items()}

    def value(field: re.Match[str]) -> str:
        if (key := field[1].strip().casefold()) not in fields:
            known = ", ".join(f"{{{each}}}" for each in fields)
            raise ConfigError(f"The pattern has {field[0]}, and {member.source.name} has only {known}.")
        if (text := fields[key]) is None:
            raise ConfigError(f"{member.source.name} states no {key}. Add gear.{_GEAR_FIELDS[key]}=TEXT.")
        return text

    return _FIELD.sub(value, pattern.removesuffix(".nam"))


def _safe(text: str) -> str:
    text = unicodedata.normalize("NFC", one_line(text).encode(errors="replace").decode())
    text = re.sub(r'[<>:"/\\|?*]', "-", re.sub(r"(?<=\d):(?=\d)", "h", text))
    name = " ".join(text.split()).strip(".- ")
    return f"_{name}" if WINDOWS_DEVICES.fullmatch(name.partition(".")[0].strip()) else name
