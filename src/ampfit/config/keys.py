"""The keys that settings have, and which of them a mistyped one was meant to be."""

import re
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from typing import Any, get_args

from pydantic import BaseModel

_TAGS = ("family", "effect")  # the keys that choose a class
_CLOSE = 0.75
# What other trainers, and players, call a setting.
_OTHER_WORDS = {
    "lr": "learning_rate", "bs": "batch", "iterations": "steps", "iters": "steps", "units": "hidden",
    "sr": "sample_rate", "fs": "sample_rate", "rate": "sample_rate", "delay": "latency_samples",
    "architecture": "model", "arch": "model", "preset": "model", "network": "model", "author": "modeled_by",
    "brand": "make", "gpu": "device", "accelerator": "device", "cores": "threads", "cpus": "threads",
    "time": "max_seconds", "timeout": "max_seconds", "minutes": "max_seconds", "checkpoint": "warm_start",
}  # fmt: skip


def dotted_keys(kind: Any, value: Any = None, depth: int = 4) -> Iterator[str]:
    """Every key of a settings class. Where `value` chooses a family or an effect, only that one's."""
    if isinstance(value, list):
        yield from (f"{i}.{key}" for i, item in enumerate(value) for key in dotted_keys(kind, item, depth))
        return
    values = value if isinstance(value, dict) else {}
    for each in _classes(kind) if depth else ():
        fields = each.model_fields
        if all(fields[tag].default == values[tag] for tag in _TAGS if tag in fields and tag in values):
            for name, field in fields.items():
                yield name
                inner = dotted_keys(field.annotation, values.get(name), depth - 1)
                yield from (f"{name}.{key}" for key in inner)


def _classes(kind: Any) -> Iterator[type[BaseModel]]:
    is_class = not get_args(kind) and isinstance(kind, type) and issubclass(kind, BaseModel)
    if is_class:
        yield kind
    for inner in kind.__subclasses__() if is_class and "family" in kind.model_fields else get_args(kind):
        yield from _classes(inner)


def meant_keys(typed: str, known: Iterable[str]) -> list[str]:
    """The known keys most like `typed`: several if sections share a name, and none if none is close."""
    scores = {key: score for key in known if key != typed and (score := _likeness(typed, key))}
    return [key for key, score in scores.items() if score == max(scores.values())][:3]


def suggestion(typed: str, known: Iterable[str]) -> str:
    keys = list(dict.fromkeys(known))
    if meant := meant_keys(typed, keys):
        return f"Did you mean {' or '.join(map(repr, meant))}?"
    section = typed.rpartition(".")[0]
    for parent in (section, ""):
        if names := [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == parent]:
            return f"The keys{f' of {parent}' if parent else ''} are: {', '.join(names)}."
    return "Remove it."


def _likeness(typed: str, key: str) -> float:
    """Mostly by the last word, since people leave out the section or guess another. 0 if they are unlike."""
    section, _, word = typed.lower().replace("-", "_").rpartition(".")
    parent, _, name = key.rpartition(".")
    ours, theirs = set(name.split("_")), set(word.split("_"))
    likeness = max(
        _ratio(word, name),
        0.9 * (name == _OTHER_WORDS.get(word)),
        0.8 + 0.05 * len(ours & theirs) / len(ours | theirs) if ours <= theirs or theirs <= ours else 0,
        re.sub(r"[\W_]", "", typed.lower()) == re.sub(r"[\W_]", "", key),
    )
    nearness = 0.15 * _ratio(section, parent) if section else 0
    depth = max(0, key.count(".") - max(1, typed.count(".")))  # a key deep in a section is seldom meant
    return likeness + nearness - 0.1 * depth - 0.01 * bool(parent) if likeness >= _CLOSE else 0


def _ratio(first: str, second: str) -> float:
    return SequenceMatcher(None, first, second).ratio()
