"""Write down a pass as a table of operations, for the kernels of wavenet_run.py.

Weights are named by their places in the flat weight vector, in arrays of the weights' own shapes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import round_up
from ampfit.kernels.wavenet_operations import (
    ABSENT,
    GRANULE,
    OPERATION_FIELDS,
    TILE_ROWS,
    Kind,
    Operation,
    tile_columns,
)
from ampfit.kernels.wavenet_run import Indices

_OPERANDS = ("target", "source", "addend", "kept")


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
    """Cuts rows into tiles: the largest that divides them evenly, or else the largest that fits."""
    start = 0
    while left := count - start:
        fitting = [rows for rows in TILE_ROWS if rows <= left]
        rows = next((rows for rows in fitting if left % rows == 0 and rows >= 4), fitting[0])
        yield slice(start, start + rows)
        start += rows


class Program:
    """Operations run from `start` to `stop` in time, both widened to whole granules."""

    def __init__(self, weight_count: int, stop: int) -> None:
        self.stop = round_up(stop, GRANULE)
        self.operations: list[Operation[int]] = []
        self.zero = weight_count  # stands for a weight that does not exist
        self._constants = [0.0]
        self._row_lists: list[int] = []
        self._packing: list[int] = []
        self.slots: list[int] = []  # the weight that each of the correlations' sums belongs to
        self._stages: list[tuple[int, ...]] = []
        self._staged_operations = self._staged_slots = 0

    def add(
        self,
        kind: Kind,
        start: int,
        stop: int | None = None,
        *,
        weights: int = ABSENT,
        slope: float | None = None,
        **operands: Rows | None,
    ) -> None:
        given = {name: rows for name, rows in operands.items() if rows is not None}
        self.operations.append(
            Operation(
                kind,
                start // GRANULE * GRANULE,
                self.stop if stop is None else stop // GRANULE * GRANULE,
                len(given["target"] if "target" in given else given["kept"]),
                len(given.get("source", ())),
                weights,
                ABSENT if slope is None else self._pack_constant(slope),
                *(self._list_rows(given[name]) if name in given else ABSENT for name in _OPERANDS),
            )
        )

    def convolve(
        self,
        target: Rows,
        matrix: Indices,
        source: Rows,
        start: int,
        stop: int | None = None,
        *,
        bias: Indices | None = None,
        slope: float | None = None,
        **operands: Rows | None,
    ) -> None:
        """target = matrix @ source + bias + addend. With a `slope`, rectified (by the sign of `kept`)."""
        biases = np.full(len(target), self.zero) if bias is None else bias
        packed = np.column_stack([biases, matrix.reshape(len(target), len(source))])
        for tile in row_tiles(len(target)):
            weights = len(self._packing)
            self._packing += packed[tile].T.ravel().tolist()
            cut = {name: rows and rows[tile] for name, rows in {"target": target, **operands}.items()}
            self.add(Kind.CONVOLVE, start, stop, weights=weights, slope=slope, source=source, **cut)

    def correlate(self, matrix: Indices, rows: Rows, source: Rows, start: int) -> None:
        """The gradient of matrix[i, j] is rows[i] · source[j]."""
        matrix = matrix.reshape(len(rows), len(source))
        for tile in row_tiles(len(rows)):
            spare = -len(source) % tile_columns(len(rows[tile]))
            padded = source + Rows(source.space, source.offsets[-1:] * spare)
            slot = len(self.slots) - self._staged_slots
            self.slots += matrix[tile].T.ravel().tolist() + [self.zero] * spare * len(rows[tile])
            self.add(Kind.CORRELATE, start, weights=slot, kept=rows[tile], source=padded)

    def end_stage(self, block: int) -> None:
        """A stage's operations take turns on `block` samples at a time, while those are in the cache."""
        first, last = self._staged_operations, len(self.operations)
        if last > first:
            start = min(operation.start for operation in self.operations[first:])
            slots = len(self.slots) - self._staged_slots
            self._stages.append((first, last, start, self.stop, block, self._staged_slots, slots))
        self._staged_operations, self._staged_slots = last, len(self.slots)

    def take_stages(self) -> Indices:
        """The stages ended since the last call."""
        stages, self._stages = self._stages, []
        return np.array(stages, np.int64)

    def table(self) -> Indices:
        operations = np.array(self.operations, np.int64)
        operands = operations[:, OPERATION_FIELDS - len(_OPERANDS) :]
        operands[operands != ABSENT] += operations.size
        return np.concatenate([operations.ravel(), self._row_lists])

    def packer(self) -> "Packer":
        return Packer(np.array(self._packing), np.array(self._constants, np.float32))

    def _list_rows(self, rows: Rows) -> int:
        self._row_lists += [rows.space, *rows.offsets]
        return len(self._row_lists) - len(rows) - 1

    def _pack_constant(self, value: float) -> int:
        self._constants.append(value)
        self._packing.append(self.zero + len(self._constants) - 1)
        return len(self._packing) - 1


@dataclass(frozen=True)
class Packer:
    """Lays weights out in the order in which the tiles read them."""

    order: Indices
    constants: Samples

    def pack(self, weights: Samples) -> Samples:
        return np.concatenate([weights, self.constants], dtype=np.float32).take(self.order)
