"""Rows: how a program names the signals in its arena."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from ampfit.kernels.wavenet_operations import TILE_ROWS


@dataclass(frozen=True)
class Rows:
    """Signals, one a row: where time 0 of each lies in a space of the arena."""

    space: int
    offsets: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.space, self.offsets[rows])

    def __add__(self, other: "Rows") -> "Rows":
        if other.space != self.space:
            raise ValueError("the rows of one operand lie in one space")
        return Rows(self.space, self.offsets + other.offsets)

    def taps(self, kernel: int, dilation: int) -> "Rows":
        """Each row at each tap's delay, the newest last. A negative dilation looks ahead."""
        delays = [(kernel - 1 - tap) * dilation for tap in range(kernel)]
        return Rows(self.space, tuple(offset - delay for offset in self.offsets for delay in delays))


def row_tiles(count: int) -> Iterator[slice]:
    """Cuts rows into the largest tiles that fit."""
    start = 0
    while start < count:
        rows = next(rows for rows in TILE_ROWS if start + rows <= count)
        yield slice(start, start + rows)
        start += rows


def rows_to_fetch(operands: Iterable[Rows], reach: int) -> list[tuple[int, int]]:
    """The space and offset of each row, less those that trail another by at most `reach` samples."""
    places = sorted({(rows.space, offset) for rows in operands for offset in rows.offsets})
    leading = [here for here, ahead in pairwise(places) if ahead > (here[0], here[1] + reach)]
    return leading + places[-1:]
