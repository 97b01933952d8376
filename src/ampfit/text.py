"""Counts and lists, as messages word them."""

from collections.abc import Sequence


def counted(count: float, noun: str) -> str:
    """1 take, or 1,200 takes."""
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def first_few(names: Sequence[object], most: int) -> str:
    """Up to `most` of them, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
