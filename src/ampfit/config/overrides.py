"""`key=value` overrides. Every command reads them here, by Hydra's grammar."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from ampfit.config.names import make_name
from ampfit.errors import ConfigError

if TYPE_CHECKING:
    from hydra.core.override_parser.types import Override

PRESET_GROUPS = ("model", "experiment", "loss", "optimizer", "training")
PRESET_KEY = "preset"
TEXT_KEYS = ("gear.make", "gear.model", "gear.knobs", "gear.notes", "gear.modeled_by", "survey.title")
PATH_KEYS = ("model.path", "model.teacher.path", "training.warm_start")
DEEPEST, LONGEST = 12, 10_000  # Hydra's parser recurses, and slows down long before it overflows

_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_BARE_WORD = re.compile(r"(?!(?:null|true|false|inf|nan)$)[a-z_][\w./-]*", re.ASCII | re.IGNORECASE)
_ELEMENT = re.compile(rf"{_QUOTED.pattern}|([^\[\]{{}}(),:\s][^\[\]{{}}(),:]*)")
_STRAY_INTERPOLATION = re.compile(r"(?<!\\)\$\{(?![a-z_]\w*[.:][^{}]+\})")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def as_typed(override: str) -> str:
    """Add the quotes that Hydra needs around text and paths, unless it can read them already."""
    key, equals, value = override.partition("=")
    if not equals:
        return override
    parsed = None
    with suppress(ConfigError):
        parsed = parse_override(override)
    if key_of(override) in TEXT_KEYS:
        is_text = parsed and not parsed.is_sweep_override() and isinstance(parsed.value(), str | None)
        if is_text and not _STRAY_INTERPOLATION.search(value):
            return override
        return f"{key}={as_value(value)}"
    if parsed:
        return override
    if key_of(override) in PATH_KEYS:
        return f"{key}={as_value(value)}"
    # A name may have accents, alone or in a list.
    return f"{key}=" + _ELEMENT.sub(
        lambda m: m[0] if (m[1] or "").isascii() else as_value(m[1].strip()), value
    )


def parse_override(override: str) -> "Override":
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    _check_size(override)
    try:
        return OverridesParser.create().parse_override(override)
    except (HydraException, RecursionError):
        raise ConfigError(
            f"'{override}' is not an override. Write key=value, as in training.steps=500, "
            'with quotes around a value that has spaces: gear.knobs="tone 5, dist 7".'
        ) from None


def model_name(preset: str, overrides: Iterable[str], brief: bool = False) -> str:
    """The preset, and what sets a model apart: lstm_hidden32. `brief` makes a2_best of a2_training_best."""
    words = [preset]
    for override in overrides:
        key, value = key_of(override), parse_override(as_typed(override)).value()
        text = f"{value:.3g}" if isinstance(value, float) else str(value)
        if brief and key in (*PRESET_GROUPS, *PATH_KEYS):
            words.append(PurePath(text).stem)
        else:
            words.append(
                key.rpartition(".")[2] + ("" if text[:1].isdigit() else "_") + text.replace("-", "m")
            )
    return make_name("_".join(words), "model")


def from_mapping(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The overrides that a nested mapping stands for. The key `preset` picks its section's preset."""
    for key, value in values.items():
        path = f"{prefix}{key}"
        if key == PRESET_KEY and prefix:
            section = prefix.removesuffix(".")
            group = section.partition(".")[0]
            yield f"{section if section == group else f'{group}@{section}'}={as_value(value)}"
        elif isinstance(value, dict) and all(str(name).isidentifier() for name in value):
            yield from from_mapping(value, f"{path}.")
        else:
            yield f"{path}={as_value(value)}"


def as_value(value: object) -> str:
    """The text that Hydra reads back as this value."""
    if isinstance(value, dict):
        keys = (re.sub(r"([\\()\[\]{}:=, \t])", r"\\\1", str(key)) for key in value)
        return (
            "{"
            + ",".join(f"{key}:{as_value(item)}" for key, item in zip(keys, value.values(), strict=True))
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(as_value, value)) + "]"
    if value is None or isinstance(value, bool | int | float):
        return "null" if value is None else str(value).lower()
    text = str(value)
    if _BARE_WORD.fullmatch(text):
        return text
    return '"' + re.sub(r'(\\*)("|\Z)', lambda run: 2 * run[1] + (run[2] and '\\"'), literal(text)) + '"'


def literal(value: Any) -> Any:
    """What users type in params.yaml is text: `${` starts no interpolation."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _check_size(override: str) -> None:
    key, _, value = override.partition("=")
    # An interpolation nests inside quotes too.
    brackets = value if "${" in value or len(value) > LONGEST else _QUOTED.sub("", value)
    depths = accumulate((character in "[{(") - (character in "]})") for character in brackets)
    if len(override) > LONGEST or key.count(".") + max(depths, default=0) > DEEPEST:
        raise ConfigError(
            f"'{override[:40]}...' is too long or too deeply nested: no setting needs more than "
            f"{LONGEST:,} characters or {DEEPEST} levels. Check its dots and brackets."
        )
