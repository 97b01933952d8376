"""Write down a training pass as a table of operations, for the kernel of run.py.

Weights are named by their places in the flat weight vector, in arrays of the weights' own shapes.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ampfit.kernels.simd import LANES
from ampfit.kernels.wavenet.run import Indices
from ampfit.kernels.wavenet.training.layout import Convolution, Layout
from ampfit.kernels.wavenet.training.machine import (
    ABSENT,
    OPERANDS,
    THREAD_SPACE,
    Kind,
    Operand,
    Settings,
    Stage,
)
from ampfit.kernels.wavenet.training.operations import code
from ampfit.kernels.wavenet.training.packing import Packing
from ampfit.kernels.wavenet.training.products import TILE_FRAMES
from ampfit.kernels.wavenet.training.signals import WASTE, ZEROS, Signal, Signals
from ampfit.kernels.wavenet.training.winograd import DIRECT

# Tiles in a block. More would leave the first-level cache, but a correlation stores its sums once a block.
_FORWARD_TILES, _BACKWARD_TILES, _DIRECT_TILES = TILE_FRAMES, 2 * TILE_FRAMES, 8 * TILE_FRAMES
_NO_OPERAND = Operand(0, 0, ABSENT)


class Program:
    """A stage's operations take turns on a block of tiles, while those are in the cache.

    Its weights are the flat ones, then their negatives, then `constants`.
    """

    def __init__(self, weight_count: int, longest: Layout) -> None:
        self._weight_count, self.zero, self.constants = weight_count, 2 * weight_count, [0.0]
        self.weights, self.slots, self.signals = Packing(), Packing(), Signals(longest)
        self._operations: list[list[int]] = []
        self._stages: list[Stage[int]] = []
        self._places: list[NDArray[np.int32]] = []
        # The remaining attributes describe the current stage.
        self._layout, self._scheme, self._step, self._tiles = longest, DIRECT, 1, 1
        self._starts = np.empty(0, np.int64)  # each tile's first frame
        self._first_operation = self._first_slot = 0
        self._listed: dict[Hashable, tuple[int, Indices]] = {}
        self._upcoming: dict[tuple[int, int], Indices] = {}

    def negated(self, weights: Indices) -> Indices:
        return weights + self._weight_count

    def begin_stage(
        self, layout: Layout, convolution: Convolution | None = None, backward: bool = False
    ) -> None:
        """Only its `convolution` may read frames outside the block, and only those of earlier stages."""
        self._end_stage()
        self._layout, self._scheme, self._step, self._tiles = layout, DIRECT, 1, _DIRECT_TILES
        if convolution:
            self._scheme, self._step = convolution.scheme(layout), layout.step(convolution.dilation)
            if self._scheme is not DIRECT:
                self._tiles = _BACKWARD_TILES if backward else _FORWARD_TILES
        starts = layout.tile_starts(self._scheme.outputs, self._step)
        self._starts = np.r_[starts, np.full(-len(starts) % self._tiles, layout.frames)]

    def _end_stage(self) -> None:
        first, last, slots = self._first_operation, len(self._operations), self.slots.size - self._first_slot
        if last > first:
            blocks = len(self._starts) // self._tiles
            listed = [places for _, places in self._listed.values()]
            places = np.hstack([*listed, self._fetches(blocks)], dtype=np.int32)
            first_place, first_fetch = (
                sum(each.size for each in self._places),
                sum(each.shape[1] for each in listed),
            )
            self._stages.append(
                Stage(first, last, blocks, self._first_slot, slots, first_place, places.shape[1], first_fetch)
            )
            self._places.append(places)
            self._listed = {}
        self._first_operation, self._first_slot = last, self.slots.size
        self.signals.clear_points()

    def _fetches(self, blocks: int) -> Indices:
        """List the frames that each block's successor needs. Signals take turns, since some come from far."""
        wanted = [places + start + space for (space, start), places in self._upcoming.items()]
        wanted, self._upcoming = wanted or [np.zeros((blocks, self._tiles), np.int64)], {}
        order = np.argsort(np.hstack([np.linspace(0, 1, each.shape[1]) for each in wanted]), kind="stable")
        return np.roll(np.hstack(wanted)[:, order], -1, axis=0)

    def take_stages(self) -> Indices:
        """The stages since the last call."""
        self._end_stage()
        stages, self._stages = self._stages, []
        return np.array(stages, np.int64)

    def tables(self) -> tuple[Indices, NDArray[np.int32]]:
        return np.array(self._operations, np.int64).ravel(), np.concatenate(self._places, axis=None)

    def add(
        self,
        kind: Kind,
        *,
        weights: int = 0,
        bias: Indices | None = None,
        slope: float | None = None,
        delay: int | None = None,
        **operands: Signal | None,
    ) -> None:
        """With a `delay` in taps, the source is each tile's inputs from that far back."""
        given = {name: signal for name, signal in operands.items() if signal is not None}
        at_points = any(signal.space == THREAD_SPACE for signal in given.values())
        settings = Settings(
            code(kind, self._scheme if at_points else DIRECT),
            self._tiles * (1 if at_points else self._scheme.outputs),
            len(next(given[name] for name in ("target", "tally", "kept") if name in given)),
            len(given.get("source", ())),
            weights,
            0 if bias is None else self.weights.add(bias),
            0 if slope is None else self._pack_constant(slope),
        )
        fields = [
            self._operand(given.get(name), name, delay if name == "source" else None) for name in OPERANDS
        ]
        self._append(settings, fields)

    def multiply(
        self,
        target: Signal,
        matrix: Indices,
        source: Signal,
        bias: Indices | None = None,
        kind: Kind = Kind.MULTIPLY,
        slope: float | None = None,
        addend: Signal | None = None,
        kept: Signal | None = None,
    ) -> None:
        """target = matrix @ source + bias + addend, finished as `kind` says."""
        weights = self.weights.add(matrix.reshape(len(target), len(source)).T)
        bias, addend = (
            self.or_zeros(bias, len(target)),
            addend or replace(self.signals.zeros(len(target)), stride=0),
        )
        self.add(
            kind,
            weights=weights,
            bias=bias,
            slope=slope,
            target=target,
            source=source,
            addend=addend,
            kept=kept,
        )

    def or_zeros(self, weights: Indices | None, count: int) -> Indices:
        return np.full(count, self.zero) if weights is None else weights

    def correlate(self, matrix: Indices, rows: Signal, source: Signal, bias: Indices | None = None) -> None:
        """The gradient of matrix[i, j] is rows[i] · source[j], and that of bias[i] the sum of rows[i]."""
        scheme = self._scheme if rows.space == THREAD_SPACE else DIRECT
        if scheme is DIRECT:
            matrix = np.c_[matrix.reshape(len(rows), len(source)), self.or_zeros(bias, len(rows))]
        self.add(
            Kind.CORRELATE,
            weights=self.slots.add(matrix, scheme) - self._first_slot,
            kept=rows,
            source=source,
        )

    def convolve(self, taps: Indices, source: Signal) -> Signal:
        """The stage's convolution by (out, in, tap) weights, left at the points for `Kind.FROM_POINTS`."""
        pieces = self._pieces(taps)
        return self._multiply_points(pieces, self._inputs_at_points(source, pieces, taps.shape[-1] - 1))

    def convolve_back(self, taps: Indices, source: Signal, gradient: Signal) -> Signal:
        """The gradient of the weights and, left at the points, that of the source. Both look ahead."""
        pieces, outputs = self._pieces(taps.swapaxes(0, 1)[..., ::-1]), self._points(len(source))
        ahead = self._inputs_at_points(gradient, pieces, 0)
        self.add(Kind.OUTPUTS_TO_POINTS, target=outputs, source=source)
        self.correlate(pieces, outputs, ahead)
        return self._multiply_points(pieces, ahead, outputs)

    def _pieces(self, taps: Indices) -> Indices:
        """A long filter is several short ones, each on a copy of the channels: (out, piece x in, tap)."""
        size = self._scheme.taps
        padded = np.pad(taps, [(0, 0), (0, 0), (0, -taps.shape[-1] % size)], constant_values=self.zero)
        return padded.reshape(*taps.shape[:2], -1, size).swapaxes(1, 2).reshape(len(taps), -1, size)

    def _inputs_at_points(self, source: Signal, pieces: Indices, delay: int) -> Signal:
        points = self._points(pieces.shape[1])
        for piece, first in enumerate(range(0, len(points), len(source))):
            target = points[first : first + len(source)]
            self.add(
                Kind.INPUTS_TO_POINTS, delay=delay - piece * self._scheme.taps, target=target, source=source
            )
        return points

    def _multiply_points(self, pieces: Indices, source: Signal, target: Signal | None = None) -> Signal:
        target, weights = (
            target or self._points(len(pieces)),
            self.weights.add(pieces.swapaxes(0, 1), self._scheme),
        )
        self.add(Kind.MULTIPLY_POINTS, weights=weights, target=target, source=source)
        return target

    def _points(self, channels: int) -> Signal:
        return self.signals.at_points(channels, self._scheme.points, self._tiles)

    def transpose(self, target: Signal, to: Layout, source: Signal, of: Layout) -> None:
        """A stage from a plain layout to a folded one, or back. What the source lacks becomes zeros."""
        self._end_stage()
        folded, plain = (to, of) if to.folded else (of, to)
        self._starts, self._tiles = np.arange(max(folded.frames, to.frames)), LANES
        block, lane = np.divmod(self._starts[: folded.frames], LANES)
        across = block + lane * (folded.frames // LANES) + plain.frames - folded.frames
        frames = {folded: self._starts, plain: np.r_[across, : len(self._starts) - len(across)]}

        def operand(signal: Signal, layout: Layout, outside: int) -> Operand[int]:
            key = to, of, layout, signal.stride
            first, _ = self._list(key, lambda: layout.places(frames[layout], signal.stride, outside))
            return Operand(signal.space, signal.end, first)

        settings = Settings(code(Kind.TRANSPOSE, DIRECT), LANES, len(target), len(source), 0, 0, 0)
        operands = [operand(target, to, WASTE), operand(source, of, ZEROS)]
        self._append(settings, operands + [_NO_OPERAND] * (len(OPERANDS) - len(operands)))

    def _append(self, settings: Settings[int], operands: list[Operand[int]]) -> None:
        self._operations.append([*settings, *(field for operand in operands for field in operand)])

    def _operand(self, signal: Signal | None, name: str, delay: int | None) -> Operand[int]:
        if signal is None:
            return _NO_OPERAND
        if signal.space == THREAD_SPACE:
            first, _ = self._list(
                (self._tiles, signal.stride),
                lambda: np.arange(len(self._starts)) % self._tiles * signal.stride,
            )
            return Operand(signal.space, signal.end, first)
        taps = range(self._scheme.outputs) if delay is None else range(-delay, self._scheme.points - delay)
        outside = None if delay is not None else WASTE if name in ("target", "tally") else ZEROS

        def places() -> Indices:
            frames = self._starts[:, None] + np.array(taps) * self._step
            return self._layout.places(frames.reshape(-1, self._tiles * len(taps)), signal.stride, outside)

        first, listed = self._list(
            (self._layout, self._scheme, self._step, self._tiles, taps, outside, signal.stride), places
        )
        if signal.stride > 2 * LANES:
            # Neighbouring tiles overlap in their inputs.
            newest = listed.reshape(len(listed), self._tiles, -1)[..., -self._scheme.outputs :]
            self._upcoming.setdefault(
                (signal.space, signal.end), newest.reshape(len(listed), -1) // LANES * LANES
            )
        return Operand(signal.space, signal.end, first)

    def _list(self, key: Hashable, places: Callable[[], Indices]) -> tuple[int, Indices]:
        """Where the places are listed, and they themselves."""
        if key not in self._listed:
            first = sum(each.shape[1] for _, each in self._listed.values())
            self._listed[key] = first, places().reshape(len(self._starts) // self._tiles, -1)
        return self._listed[key]

    def _pack_constant(self, value: float) -> int:
        self.constants.append(value)
        return self.weights.add(np.array([self.zero + len(self.constants) - 1]))
