"""The base of all settings, and validation that speaks plainly."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from ampfit.config.keys import dotted_keys, suggestion
from ampfit.errors import ConfigError

T = TypeVar("T")


class Settings(BaseModel):
    """Frozen, with unknown keys refused. A validator raises ValueError with the cause and the remedy."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def parse(kind: type[T], value: object, where: str) -> T:
    """Validate `value` as `kind`, or raise one ConfigError that names every bad key."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, kind, value) for problem in error.errors()[:40])
        raise ConfigError(f"{where}: " + " ".join(list(problems)[:4])) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        below = result.get(key)
        result[key] = merged(below, value) if isinstance(below, dict) and isinstance(value, dict) else value
    return result


def _describe(problem: Any, kind: object, value: object) -> str:
    key = _typed_key(problem["loc"], value, missing=problem["type"] == "missing")
    if problem["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {suggestion(key, dotted_keys(kind, value))}"
    if problem["type"] == "missing":
        return f"'{key}' is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "value_error":
        return f"{key}: {message}." if key else f"{message}."
    return f"{key} is {problem['input']!r:.60}, but {message.replace('Input should', 'must')}."


def _typed_key(location: tuple[str | int, ...], value: Any, missing: bool) -> str:
    """The key as the user typed it: pydantic's locations also name the members of unions."""
    steps = []
    for step in location:
        if (isinstance(value, dict) and step in value) or (isinstance(value, list) and isinstance(step, int)):
            steps.append(step)
            value = value[step]  # type: ignore[index]
    return ".".join(map(str, [*steps, location[-1]] if missing else steps))
