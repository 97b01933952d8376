"""Renames an entry of params.yaml, takes it out or puts it back. All other lines stay byte for byte.

Each function returns the new text, which is the old one if the change has been made already.
"""

import re
from typing import Any

from ruamel.yaml.error import YAMLError

from ampfit.config.base import Settings
from ampfit.errors import ConfigError
from ampfit.workspace.editing import as_text, quoted_if_needed, round_trip


class Cut(Settings):
    """An entry's lines, with its comments, and the name of the entry that came before it."""

    lines: str = ""
    after: str = ""


def with_renamed(text: str, section: str, name: str, new_name: str) -> str:
    if name not in (entries := _entries(text, section)):
        return text
    lines, (row, column) = _lines(text), entries.lc.key(name)
    key = new_name if type(quoted_if_needed(new_name)) is str else f"'{new_name}'"
    lines[row] = lines[row][:column] + re.sub(r"""["']?[\w-]+["']?""", key, lines[row][column:], count=1)
    return "".join(lines)


def without(text: str, section: str, name: str) -> tuple[str, Cut]:
    if name not in (entries := _entries(text, section)):
        return text, Cut()
    lines, names = _lines(_in_block_style(text, section)), list(entries)
    start, end = _span(lines, section, name)
    cut = Cut(lines="".join(lines[start:end]), after=["", *names][names.index(name)])
    del lines[start:end]
    if len(names) == 1:  # DVC refuses a section that is null
        row = _document(text).lc.key(section)[0]
        lines[row] = lines[row].replace(":", ": {}", 1)
    _entries(rest := "".join(lines), section)
    return rest, cut


def with_restored(text: str, section: str, name: str, cut: Cut) -> str:
    if name in (entries := _entries(text, section)) or not cut.lines:
        return text
    if section not in _document(text):
        text = "".join([*_lines(text), f"{section}:\n"])
    lines, own = _lines(_in_block_style(text, section) if entries else text), _lines(cut.lines)
    if entries:
        first = _span(lines, section, next(iter(entries)))[0]
        place = _span(lines, section, cut.after)[1] if cut.after in entries else first
        was, now = _indent(own[0]), _indent(lines[first])
        own = [" " * now + line[was:] if _indent(line) >= was else line for line in own]
    else:
        place = _document(text).lc.key(section)[0] + 1
        lines[place - 1] = re.sub(r": *(\{ *\}|null|~)", ":", lines[place - 1], count=1)
    _entries(whole := "".join([*lines[:place], *own, *lines[place:]]), section)
    return whole


def _span(lines: list[str], section: str, name: str) -> tuple[int, int]:
    """From the comments right above the entry to its last indented line."""
    row, column = _entries("".join(lines), section).lc.key(name)
    start, end = row, row + 1
    while lines[start - 1].startswith(" " * column + "#"):
        start -= 1
    for number, line in enumerate(lines[end:], end):
        if not (content := line.strip()):
            continue
        if _indent(line) > column or content.startswith(("- ", "]", "}")):
            end = number + 1
        elif not content.startswith("#"):
            break
    return start, end


def _in_block_style(text: str, section: str) -> str:
    """A section that is written as {a: ..., b: ...} gets a line for each entry."""
    document = _document(text)
    if not document[section].fa.flow_style():
        return text
    document[section].fa.set_block_style()
    return as_text(round_trip(), document)


def _entries(text: str, section: str) -> Any:
    return _document(text).get(section) or {}


def _document(text: str) -> Any:
    try:
        return round_trip().load(text) or {}
    except YAMLError:
        raise ConfigError(
            "params.yaml: that entry shares values with another, through an alias (*name). "
            "Write them out in both, and try again."
        ) from None


def _lines(text: str) -> list[str]:
    return [f"{line}\n" for line in text.removesuffix("\n").split("\n")]


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))
