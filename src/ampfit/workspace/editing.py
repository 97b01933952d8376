"""Changes to params.yaml that keep the user's comments and layout."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from glob import has_magic
from itertools import count
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import SingleQuotedScalarString

from ampfit.config.names import make_name, shorten
from ampfit.config.overrides import key_of, model_name
from ampfit.config.project import Signals
from ampfit.config.yaml_text import read_text, read_yaml
from ampfit.errors import ConfigError
from ampfit.files import write_text
from ampfit.workspace.layout import Workspace
from ampfit.workspace.params import overrides_of, read_params
from ampfit.workspace.tasks import DEVICE, LISTINGS

_ROLE = re.compile(r"(^|[\W_]+)(wet|target|output|out|return|reamp(ed)?)$", re.IGNORECASE)
_TABLE_ROLE = re.compile(r"(^|[\W_]+)(settings|table|takes)$", re.IGNORECASE)


@contextmanager
def edited(params: Path) -> Iterator[Any]:
    """Yield the document, with `captures` and `models` present. It is saved if the block changes it.

    The caller holds the workspace's lock.
    """
    yaml = round_trip()
    document = read_yaml(params, yaml) or CommentedMap()
    before = as_text(yaml, document)
    for section in ("captures", "models"):
        if not document.get(section):
            document[section] = CommentedMap()
    yield document
    if (after := as_text(yaml, document)) != before:
        write_params(params, after)


def write_params(params: Path, text: str) -> None:
    """With the line endings that the file has."""
    before = read_text(params)
    if (after := text.replace("\n", "\r\n") if "\r\n" in before else text) != before:
        write_text(params, after)


def quote_names(params: Path) -> list[str]:
    """Quote the names that YAML reads as numbers, since DVC drops those without a word. Returns them."""
    document = read_yaml(params, round_trip())
    text = read_text(params)
    lines, names = text.splitlines(keepends=True), []
    keys = [key for listing in LISTINGS.values() for key in (listing.data, listing.models)]
    sections = [document.get(key) for key in keys] if isinstance(document, dict) else []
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


def set_capture(
    workspace: Workspace,
    name: str | None,
    typed: Signals,
    sections: Mapping[str, Any],
    afresh: bool = False,
    other_device: bool = False,
) -> str:
    """List recordings, and return their name.

    `afresh` first drops what an earlier experiment may have left: `split`, and `align` but for a latency.
    `other_device` drops what was said of the device before: `align`, and `gear` but for its author.
    """
    given = stored_signals(typed, workspace).model_dump(mode="json", exclude_unset=True)
    places = {key: value for key, value in given.items() if value}
    quote_names(workspace.params)
    name = name or capture_name(workspace, typed)
    with edited(workspace.params) as document:
        captures = document["captures"]
        if name not in captures or not captures[name]:
            _set_entry(captures, name, dict(places))
        entry = captures[name]
        if any((entry.get(key) or None) != places.get(key) for key in Signals.model_fields):
            for outdated in ("align", *(Signals.model_fields.keys() - places.keys())):
                entry.pop(outdated, None)
            entry.update(places)
        if other_device:
            entry.pop("align", None)
            if author := (entry.pop("gear", None) or {}).get("modeled_by"):
                entry["gear"] = {"modeled_by": author}
        if afresh:
            entry.pop("split", None)
            if latency := (entry.pop("align", None) or {}).get("latency_samples"):
                entry["align"] = {"latency_samples": latency}
        change_sections(entry, sections)
    return name


def capture_name(workspace: Workspace, typed: Signals, prefix: str | None = None) -> str:
    """The same recordings keep their name, and new ones get one from their path."""
    captures, signals = read_params(workspace.params).data, stored_signals(typed, workspace)
    same = (name for name, entry in captures.items() if entry.signals == signals)
    own = _name_from(Path(typed.settings or str(typed.wet)), _TABLE_ROLE if typed.settings else _ROLE, prefix)
    return next(same, None) or unused_name(own, captures)


def change_sections(entry: Any, sections: Mapping[str, Any]) -> None:
    for section, values in sections.items():
        if section not in entry and getattr(entry, "ca", None) and list(entry)[-1] in entry.ca.items:
            entry.insert(0, section, {})  # the comments after the last key belong to what follows
        entry[section] = entry.get(section) or {}
        entry[section].update(values)


def set_model(
    workspace: Workspace, name: str, overrides: Sequence[str], capture: str | None, kind: str = DEVICE
) -> str:
    """List a model, and return its name. If other captures were trained with that name's recipe, it stays.

    The new one is then named for what differs. For a `capture`, a recipe that is listed keeps its name.
    """
    with edited(workspace.params) as document:
        listing = LISTINGS[kind]
        models = document[listing.models] = document.get(listing.models) or CommentedMap()
        recipes = {str(each): overrides_of(each, entry) for each, entry in models.items()}
        same = [each for each, recipe in recipes.items() if sorted(recipe) == sorted(overrides)]
        if name in same or (same and capture):
            return name if name in same else same[0]
        others = [other for other in document.get(listing.data) or () if other != capture]
        if name in recipes and any(workspace.published(other, name).model.exists() for other in others):
            name = _name_apart(name, overrides, recipes)
        _set_entry(models, name, _override_list(list(overrides)))
    return name


def _name_apart(name: str, overrides: Sequence[str], recipes: Mapping[str, Sequence[str]]) -> str:
    own = [each for each in overrides if key_of(each) != "model"]
    added = [each for each in own if each not in recipes[name]]
    # A recipe that only leaves something out has the default there.
    names = [model_name(name, words, brief=True) for words in (added, own) if words] or [f"{name}_default"]
    taken = {each.casefold() for each in recipes}
    return next((each for each in names if each.casefold() not in taken), None) or unused_name(
        names[0], recipes
    )


def stored_signals(typed: Signals, workspace: Workspace) -> Signals:
    """`typed` counts its paths from the current folder."""
    paths = typed.model_dump(include={"dry", "wet", "settings"}, exclude_none=True)
    return typed.model_copy(update={key: stored_path(Path(path), workspace) for key, path in paths.items()})


def stored_path(path: Path, workspace: Workspace) -> str:
    """Recordings inside the workspace move with it."""
    whole = (
        path.absolute() if has_magic(str(path)) and not path.exists() else path.parent.resolve() / path.name
    )
    return (whole.relative_to(workspace.root) if whole.is_relative_to(workspace.root) else whole).as_posix()


def _name_from(wet: Path, role: re.Pattern[str], prefix: str | None) -> str:
    """The last part of the path that says more than "wet". If long, it is told from the files beside it."""

    def own(path: Path) -> str:
        return role.sub("", path.stem if path.parent == wet.parent and not path.is_dir() else path.name)

    wet, start = wet.absolute(), f"{prefix}_" if prefix else ""
    for path in (wet, *wet.parents):
        if re.search(r"[^\W_]", own(path)):
            neighbours = (start + own(other).strip("_- ") for other in path.parent.glob("*"))
            return make_name(start + re.sub(r"^[\W_]+", "", own(path)), "capture", neighbours)
    return make_name(f"{start}capture", "capture")


def unused_name(name: str, taken: Iterable[str]) -> str:
    folded = {key.casefold() for key in taken}
    return next(candidate for candidate in _numbered(name) if candidate.casefold() not in folded)


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{shorten(name, 55)}_{number}" for number in count(2))


def _set_entry(section: Any, name: str, value: Any) -> None:
    """A new entry goes first: the comments that follow the last one belong to the next section."""
    if name in section:
        section[name] = value
    else:
        section.insert(0, quoted_if_needed(name), value)


def _override_list(overrides: list[str]) -> CommentedSeq:
    items = CommentedSeq(overrides)
    items.fa.set_flow_style()
    return items


def quoted_if_needed(name: str) -> str:
    """Every YAML reader must see a name such as 5150 or `on` as text."""
    is_plain = name[0].isalpha() and not re.fullmatch("true|false|null|yes|no|on|off|y|n", name.lower())
    return name if is_plain else SingleQuotedScalarString(name)


def round_trip() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes = True
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(
        type(None), lambda self, _: self.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    return yaml


def as_text(yaml: YAML, document: Any) -> str:
    stream = io.StringIO()
    yaml.dump(document, stream)
    return stream.getvalue()
