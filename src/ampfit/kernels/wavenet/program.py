"""Write down a pass as a table of operations, for the kernels of run.py.

Signals are named by their rows in an arena. Weights are named by their places in the flat weight vector, in
arrays of the weights' own shapes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import round_up
from ampfit.kernels.wavenet.operations import ABSENT, GRANULE, TILE_ROWS, Kind, Operation, tile_columns
from ampfit.kernels.wavenet.run import Indices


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


_OPERANDS = ("target", "source", "addend", "kept", "tally")
_FEWEST_SOURCES_TO_FETCH = 8


@dataclass
class _Stage:
    first_operation: int
    first_slot: int
    operands: list[Rows] = field(default_factory=list)


class Program:
    """Operations run from `start` to `stop` in time, both widened to whole granules."""

    def __init__(self, weight_count: int, stop: int, prefetch: bool) -> None:
        self._prefetch = prefetch
        self.stop = round_up(stop, GRANULE)
        self.operations: list[Operation[int]] = []
        self.zero = weight_count  # stands for a weight that does not exist
        self._constants = [0.0]
        self._row_lists: list[int] = []
        self._packing: list[int] = []
        self.slots: list[int] = []  # the weight that each of the correlations' sums belongs to
        self._stages: list[tuple[int, ...]] = []
        self._stage = _Stage(0, 0)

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
        start, stop = (time // GRANULE * GRANULE for time in (start, self.stop if stop is None else stop))
        if stop <= max(start, 0):
            return
        given = {name: rows for name, rows in operands.items() if rows is not None}
        self._stage.operands += given.values()
        self.operations.append(
            Operation(
                kind,
                start,
                stop,
                len(given["target"] if "target" in given else given["kept"]),
                len(given.get("source", ())),
                weights,
                ABSENT if slope is None else self._pack_constant(slope),
                ABSENT,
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
        kind: Kind = Kind.CONVOLVE,
        slope: float | None = None,
        **operands: Rows | None,
    ) -> None:
        """target = matrix @ source + bias + addend, finished as `kind` says."""
        biases = np.full(len(target), self.zero) if bias is None else bias
        packed = np.column_stack([biases, matrix.reshape(len(target), len(source))])
        for tile in row_tiles(len(target)):
            weights = len(self._packing)
            self._packing += packed[tile].T.ravel().tolist()
            cut = {name: rows and rows[tile] for name, rows in {"target": target, **operands}.items()}
            self.add(kind, start, stop, weights=weights, slope=slope, source=source, **cut)

    def fill(self, target: Rows, start: int, stop: int | None = None, addend: Rows | None = None) -> None:
        """With zeros, or with a copy of `addend`."""
        self.convolve(target, np.empty(0, np.int64), target[:0], start, stop, addend=addend)

    def correlate(self, matrix: Indices, rows: Rows, source: Rows, start: int) -> None:
        """The gradient of matrix[i, j] is rows[i] · source[j]."""
        matrix = matrix.reshape(len(rows), len(source))
        for tile in row_tiles(len(rows)):
            spare = -len(source) % tile_columns(len(rows[tile]))
            padded = source + Rows(source.space, source.offsets[-1:] * spare)
            slot = len(self.slots) - self._stage.first_slot
            self.slots += matrix[tile].T.ravel().tolist() + [self.zero] * spare * len(rows[tile])
            self.add(Kind.CORRELATE, start, weights=slot, kept=rows[tile], source=padded)

    def end_stage(self, block: int) -> None:
        """A stage's operations take turns on `block` samples at a time, while those are in the cache."""
        first, last, slot = self._stage.first_operation, len(self.operations), self._stage.first_slot
        block = round_up(block, GRANULE)
        if last > first:
            self._fetch_ahead(block)
            start = min(operation.start for operation in self.operations[first:])
            self._stages.append((first, last, start, self.stop, block, slot, len(self.slots) - slot))
        self._stage = _Stage(last, len(self.slots))

    def take_stages(self) -> Indices:
        """The stages ended since the last call."""
        stages, self._stages = self._stages, []
        return np.array(stages, np.int64)

    def table(self) -> Indices:
        operations = np.array(self.operations, np.int64)
        operands = operations[:, Operation._fields.index("upcoming") :]
        operands[operands != ABSENT] += operations.size
        return np.concatenate([operations.ravel(), self._row_lists])

    def packer(self) -> "Packer":
        return Packer(np.array(self._packing, np.int64), np.array(self._constants, np.float32))

    def _fetch_ahead(self, block: int) -> None:
        """Deal the stage's rows out among its convolutions, to fetch for the next block."""
        if not self._prefetch:
            return
        stage = list(enumerate(self.operations))[self._stage.first_operation :]
        stage = [
            (i, op) for i, op in stage if op.kind < Kind.CORRELATE and op.sources >= _FEWEST_SOURCES_TO_FETCH
        ]
        rows = rows_to_fetch(self._stage.operands, 2 * block)
        # Operations that cover different times each fetch everything.
        for times in {(op.start, op.stop) for _, op in stage}:
            group = [(i, op) for i, op in stage if (op.start, op.stop) == times]
            turns = sum(op.sources for _, op in group)
            dealt = (rows[turn * min(len(rows), turns) // turns] for turn in range(turns))
            for index, operation in group:
                self.operations[index] = operation._replace(upcoming=len(self._row_lists))
                for space, offset in islice(dealt, operation.sources):
                    self._row_lists += [space, offset + block]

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
