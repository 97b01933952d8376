"""Checked access to JSON that somebody else wrote. Messages lack the file's name: `load` adds it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError

USUAL_SAMPLE_RATE = 48000  # what NAM's plugin and AIDA-X assume of a file that names none


def damaged(cause: str) -> FormatError:
    return FormatError(f"{cause}, so the file is damaged. Download or export it again.")


def unsupported(feature: str) -> FormatError:
    return FormatError(f"uses {feature}, which ampfit cannot play. Use the player that it was made for.")


def check_count(flat: Samples, expected: int) -> None:
    if len(flat) != expected:
        raise damaged(f"has {len(flat):,} weights where its layers need {expected:,}")


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def count(value: Any, key: str) -> int:
    if not is_number(value) or not 1 <= value < 2**31 or value != int(value):
        raise damaged(f"'{key}' is {value!r:.40}, not a usable count")
    return int(value)


def sample_rate(value: Any) -> int:
    if value is None or value == -1:
        return USUAL_SAMPLE_RATE
    if not is_number(value) or not 1000 <= value <= 768000:
        raise damaged(f"the sample rate is {value!r:.40}")
    return round(float(value))


def numbers(value: object, key: str, shape: tuple[int, ...] | None = None) -> Samples:
    """A finite array of that shape; without one, a flat list of any length."""
    try:
        cells = np.array(value, dtype=object)
        if not all(map(is_number, cells.ravel())):
            raise ValueError
        with np.errstate(over="ignore"):
            array = cells.astype(np.float32)
    except (ValueError, OverflowError):
        raise damaged(f"'{key}' is not an array of numbers") from None
    if array.shape != (shape or (array.size,)):
        raise damaged(f"'{key}' has the shape {array.shape}, not {shape or 'a flat list'}")
    if not np.isfinite(array).all():
        raise damaged(f"'{key}' holds a number that is not finite")
    return array


class Fields:
    """One JSON object. A null counts as absent."""

    def __init__(self, value: object, key: str) -> None:
        if not isinstance(value, dict):
            raise damaged(f"'{key}' is not a JSON object")
        self.values: Mapping[str, Any] = {name: item for name, item in value.items() if item is not None}

    def __contains__(self, key: str) -> bool:
        return key in self.values

    @property
    def metadata(self) -> Mapping[str, Any]:
        """Unchecked, since no fault in it changes the sound."""
        value = self.values.get("metadata")
        return value if isinstance(value, dict) else {}

    def get(self, key: str, default: Any = None) -> Any:
        value = self.values.get(key, default)
        if value is None:
            raise damaged(f"'{key}' is missing")
        return value

    def count(self, key: str, default: int | None = None) -> int:
        return count(self.get(key, default), key)

    def number(self, key: str, default: float | None = None) -> float:
        return float(numbers([self.get(key, default)], key, (1,))[0])

    def flag(self, key: str, default: bool | None = None) -> bool:
        value = self.get(key, default)
        if value not in (True, False):
            raise damaged(f"'{key}' is {value!r:.40}, not true or false")
        return bool(value)

    def items(self, key: str) -> list[Any]:
        value = self.get(key)
        if not isinstance(value, list) or not value:
            raise damaged(f"'{key}' is not a list with something in it")
        return value

    def section(self, key: str, default: dict[str, Any] | None = None) -> "Fields":
        return Fields(self.get(key, default), key)
