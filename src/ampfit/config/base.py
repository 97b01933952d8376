"""The base of all settings, and validation that speaks plainly."""

from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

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
        problems = dict.fromkeys(_describe(problem, value) for problem in error.errors())
        raise ConfigError(f"{where}: " + " ".join(list(problems)[:4])) from None


def suggestion(word: str, known: list[str]) -> str:
    close = get_close_matches(word, known, n=1)
    return f"Did you mean '{close[0]}'?" if close else "Remove it; docs/configuration.md lists the keys."


def _describe(problem: Any, value: object) -> str:
    key = _typed_key(problem["loc"], value, missing=problem["type"] == "missing")
    if problem["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {suggestion(str(problem['loc'][-1]), known_keys(Settings))}"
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


def known_keys(kind: type[BaseModel]) -> list[str]:
    return [*kind.model_fields, *(name for child in kind.__subclasses__() for name in known_keys(child))]
