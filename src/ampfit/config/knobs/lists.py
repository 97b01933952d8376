"""Lists of settings for a model with knobs."""

import itertools
import math
from collections.abc import Mapping, Sequence

from ampfit.config.knobs import Knob
from ampfit.errors import ConfigError

LONGEST_LIST = 1000


def combinations(knobs: Sequence[Knob], typed: Mapping[str, str]) -> list[dict[str, str]]:
    """Every setting that values such as "2,5,8" make."""
    positions = {position.casefold() for knob in knobs for position in knob.positions}
    lists = [[text] if text.casefold() in positions else text.split(",") for text in typed.values()]
    check_length(math.prod(map(len, lists)))
    return [dict(zip(typed, values, strict=True)) for values in itertools.product(*lists)]


def check_length(count: int) -> None:
    if count > LONGEST_LIST:
        raise ConfigError(f"These are {count:,} settings, and {LONGEST_LIST:,} is the most. List fewer.")
