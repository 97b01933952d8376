"""Write down how a WaveNet plays as a table of operations, for the kernel of run.py.

Signals are named by their rows in an arena: where time 0 of each lies.
"""

from collections.abc import Iterator

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.wavenet.operations import ABSENT, TILE_ROWS, Kind, Operation
from ampfit.kernels.wavenet.run import Indices

Rows = tuple[int, ...]


def taps(rows: Rows, kernel: int, dilation: int) -> Rows:
    """Each row at each tap's delay, the newest last."""
    return tuple(row - (kernel - 1 - tap) * dilation for row in rows for tap in range(kernel))


def row_tiles(count: int) -> Iterator[slice]:
    """Cuts rows into the largest tiles that fit."""
    start = 0
    while start < count:
        rows = next(rows for rows in TILE_ROWS if start + rows <= count)
        yield slice(start, start + rows)
        start += rows


class Program:
    def __init__(self) -> None:
        self.operations: list[Operation[int]] = []
        self._row_lists: list[int] = []
        self._weights: list[Samples] = []
        self._weight_count = 0

    def add(
        self,
        kind: Kind,
        target: Rows,
        source: Rows,
        *,
        addend: Rows | None = None,
        tally: Rows | None = None,
        weights: int = ABSENT,
        slope: int = ABSENT,
    ) -> None:
        operands = (ABSENT if rows is None else self._list(rows) for rows in (target, source, addend, tally))
        self.operations.append(Operation(kind, len(target), len(source), weights, slope, *operands))

    def convolve(
        self,
        target: Rows,
        matrix: Samples,
        source: Rows,
        bias: Samples | None = None,
        *,
        slope: float | None = None,
        addend: Rows | None = None,
        tally: Rows | None = None,
    ) -> None:
        """target = matrix @ source + bias + addend, through a rectifier if it has a `slope`."""
        biases = np.zeros(len(target), np.float32) if bias is None else bias
        packed = np.column_stack([biases, matrix.reshape(len(target), len(source))])
        for tile in row_tiles(len(target)):
            self.add(
                Kind.CONVOLVE if slope is None else Kind.CONVOLVE_RECTIFIER,
                target[tile],
                source,
                addend=addend and addend[tile],
                tally=tally and tally[tile],
                weights=self._pack(packed[tile].T),
                slope=ABSENT if slope is None else self._pack(np.array([slope], np.float32)),
            )

    def table(self) -> Indices:
        operations = np.array(self.operations, np.int64)
        operands = operations[:, Operation._fields.index("target") :]
        operands[operands != ABSENT] += operations.size
        return np.concatenate([operations.ravel(), self._row_lists])

    def weights(self) -> Samples:
        """In the order in which the tiles read them."""
        return np.concatenate(self._weights, axis=None, dtype=np.float32)

    def _list(self, rows: Rows) -> int:
        self._row_lists += rows
        return len(self._row_lists) - len(rows)

    def _pack(self, weights: Samples) -> int:
        self._weights.append(weights)
        self._weight_count += weights.size
        return self._weight_count - weights.size
