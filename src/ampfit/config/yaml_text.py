"""YAML as people type and save it. As for DVC, `3e-3` is a number and `no` is a word (YAML 1.2).

A few lines of aliases can stand for billions of values, so the text is measured before anything is built.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, CollectionStartEvent, ScalarEvent

from ampfit.errors import ConfigError
from ampfit.files import read_at_most, reading

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_REPEATED_VALUES = 20_000
_CHARACTERS_A_VALUE = 100  # a long text counts as several values


def read_text(path: Path) -> str:
    with reading(path, ConfigError):
        raw = _read_bytes(path)
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}, line {line}: not UTF-8 text. Save the file again as UTF-8.") from None


def read_yaml(path: Path, reader: YAML | None = None) -> Any:
    """Plain values, or with a round-trip `reader`, values that keep their comments."""
    text = read_text(path).replace("\r\n", "\n")
    check_yaml_text(text, str(path))
    try:
        return (reader or YAML(typ="safe", pure=True)).load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces, name each key once, and put paths in 'single quotes'."
        raise ConfigError(f"{path}{line}: not valid YAML ({error.problem}). {remedy}") from None
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError) as error:  # ruamel raises them all
        cause = str(error).partition("\n")[0]
        raise ConfigError(f"{path}: not valid YAML ({cause:.200}). Save it as plain text.") from None


def check_yaml_limits(path: Path) -> None:
    """Refuse a file that would hang Hydra or DVC. Its other faults are theirs to report, if they read it."""
    with suppress(OSError):
        raw = _read_bytes(path)
        check_yaml_text(raw.decode("utf-8-sig", errors="replace"), str(path))


def check_yaml_text(text: str, where: str) -> None:
    """Refuse deep nesting, and aliases that repeat too much. Bad syntax is left to the reader."""
    open_nodes, repeated = [_Extent()], 0
    anchors: dict[str, _Extent] = {}
    with suppress(YAMLError, ValueError, AssertionError):
        for event in YAML(typ="safe", pure=True).parse(text):
            place = f"{where}, line {event.start_mark.line + 1}"
            if isinstance(event, AliasEvent):
                node = anchors.get(event.anchor, _Extent())
                repeated += node.values
                _check_alias(node in open_nodes, repeated, place)
            elif isinstance(event, ScalarEvent):
                node = anchors[event.anchor] = _Extent(values=1 + len(event.value) // _CHARACTERS_A_VALUE)
            elif isinstance(event, CollectionStartEvent):
                node = anchors[event.anchor] = _Extent(depth=1)
            elif isinstance(event, CollectionEndEvent):
                node = open_nodes.pop()
            else:
                continue
            if len(open_nodes) - 1 + node.depth > MAX_DEPTH:
                raise ConfigError(
                    f"{place}: nested more than {MAX_DEPTH} levels deep. Check its brackets and indentation."
                )
            if isinstance(event, CollectionStartEvent):
                open_nodes.append(node)
            else:
                open_nodes[-1].add(node)


@dataclass(eq=False)
class _Extent:
    """How large a node is with its aliases written out."""

    values: int = 1
    depth: int = 0

    def add(self, child: "_Extent") -> None:
        self.values += child.values
        self.depth = max(self.depth, child.depth + 1)


def _check_alias(is_inside_its_anchor: bool, repeated: int, place: str) -> None:
    if is_inside_its_anchor:
        raise ConfigError(f"{place}: an alias (*name) is inside the value that it repeats. Remove it.")
    if repeated > MAX_REPEATED_VALUES:
        raise ConfigError(
            f"{place}: its aliases (*name) repeat more than {MAX_REPEATED_VALUES:,} values. "
            "Use fewer aliases inside one another."
        )


def _read_bytes(path: Path) -> bytes:
    if (raw := read_at_most(path, MAX_BYTES)) is None:
        raise ConfigError(f"{path}: is over {MAX_BYTES // 10**6} MB, far more than settings. Check the path.")
    return raw
