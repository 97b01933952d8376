"""Changes to params.yaml that keep the user's comments and layout."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import SingleQuotedScalarString

from ampfit.config.yaml_text import read_text, read_yaml
from ampfit.errors import ConfigError
from ampfit.files import write_text


@contextmanager
def edited(params: Path) -> Iterator[Any]:
    """Yield the document, with `captures` and `models` present. It is saved if the block changes it."""
    lock = params.parent / ".ampfit" / "params.lock"
    lock.parent.mkdir(exist_ok=True)
    with FileLock(lock):
        yaml = _round_trip()
        document = read_yaml(params, yaml) or CommentedMap()
        before = _text(yaml, document)
        for section in ("captures", "models"):
            if not document.get(section):
                document[section] = CommentedMap()
        yield document
        if (after := _text(yaml, document)) != before:
            write_text(params, after.replace("\n", "\r\n") if "\r\n" in read_text(params) else after)


def set_entry(section: Any, name: str, value: Any) -> None:
    """A new entry goes first: the comments that follow the last one belong to the next section."""
    if name in section:
        section[name] = value
    else:
        section.insert(0, quoted_if_needed(name), value)


def override_list(overrides: list[str]) -> CommentedSeq:
    items = CommentedSeq(overrides)
    items.fa.set_flow_style()
    return items


def quoted_if_needed(name: str) -> str:
    """Every YAML reader must see a name such as 5150 or `on` as text."""
    is_plain = name[0].isalpha() and name.lower() not in {
        "true",
        "false",
        "null",
        "yes",
        "no",
        "on",
        "off",
        "y",
        "n",
    }
    return name if is_plain else SingleQuotedScalarString(name)


def quote_names(params: Path) -> list[str]:
    """Quote the names that YAML reads as numbers, since DVC drops those without a word. Returns them."""
    document = read_yaml(params, _round_trip())
    text = read_text(params)
    lines, names = text.splitlines(keepends=True), []
    sections = [document.get(key) for key in ("captures", "models")] if isinstance(document, dict) else []
    for section in (section for section in sections if isinstance(section, CommentedMap)):
        for key in reversed([key for key in section if not isinstance(key, str)]):
            row, column = section.lc.key(key)
            name, colon, rest = lines[row][column:].partition(":")
            if not colon:
                raise ConfigError(f"{params.name}, line {row + 1}: not a name. Write `name:` there.")
            lines[row] = f"{lines[row][:column]}'{name.strip()}':{rest}"
            names.append(name.strip())
    if names:
        write_text(params, "".join(lines))
    return names


def _round_trip() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes = True
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(
        type(None), lambda self, _: self.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    return yaml


def _text(yaml: YAML, document: Any) -> str:
    stream = io.StringIO()
    yaml.dump(document, stream)
    return stream.getvalue()
