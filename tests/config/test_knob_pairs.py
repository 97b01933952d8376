from itertools import product

import pytest
from support.knobs import knobs_of

from ampfit.config.knobs.pairs import untested_pairs

SINGLY = [(5, 5, 5), (0, 5, 5), (10, 5, 5), (5, 0, 5), (5, 10, 5), (5, 5, 0), (5, 5, 10)]


def untested(rows):
    settings = [dict(zip("abc", row, strict=False)) for row in rows]
    return untested_pairs(knobs_of(settings), settings)


@pytest.mark.parametrize(
    ("rows", "pairs"),
    [
        (SINGLY, "ab ac bc"),
        ([*SINGLY, (2, 8, 5)], "ac bc"),
        ([*SINGLY, (2, 5.2, 4.9)], "ab ac bc"),
        ([*SINGLY, (1, 3, 7)], ""),
        ([(0, 0), (4, 0), (10, 0), (0, 6)], "ab"),
        ([(0, "off"), (5, "off"), (10, "off"), (5, "on")], "ab"),
        ([(0, 5), (10, 5)], ""),
        (list(product((0, 10), (0, 10), ("x", "y"))), ""),
    ],
)
def test_each_pair_is_untested_until_a_take_moves_both_and_the_named_settings_do(rows, pairs):
    found = untested(rows)
    assert list(map("".join, found.pairs)) == pairs.split()
    assert untested([*rows, *(tuple(setting.values()) for setting in found.to_record)]).pairs == []
