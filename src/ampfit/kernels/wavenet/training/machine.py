"""The table of a training pass, as the kernel reads it. A frame is one vector for each channel."""

from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

from ampfit.kernels.simd import broadcast, minimum
from ampfit.kernels.simd.hints import pinned
from ampfit.kernels.simd.values import INDEX, Memory, Value, Variable, builder

ABSENT = -1

# What the forward pass keeps; what the threads on one window share meanwhile; what one block needs.
WINDOW_SPACE, TEAM_SPACE, THREAD_SPACE = range(3)


class Kind(IntEnum):
    # Matrix products, by what each does to its sums before it stores them.
    MULTIPLY = 0
    MULTIPLY_RECTIFIER_BACKWARD = 1
    MULTIPLY_TANH_BACKWARD = 2

    TRANSPOSE = 3
    TANH = 4
    FAST_TANH = 5
    GATE = 6
    FAST_TANH_BACKWARD = 7
    GATED_TANH_BACKWARD = 8
    GATED_RECTIFIER_BACKWARD = 9

    # These have a version for each scheme.
    CORRELATE = 10
    MULTIPLY_POINTS = 11
    INPUTS_TO_POINTS = 12
    OUTPUTS_TO_POINTS = 13
    FROM_POINTS = 14
    FROM_POINTS_RECTIFIED = 15
    FROM_POINTS_TALLIED = 16  # and rectified
    FROM_POINTS_ADDED = 17


Field = TypeVar("Field")


class Settings(NamedTuple, Generic[Field]):
    """How an entry of the table begins. An `Operand` for each of `OPERANDS` follows."""

    code: Field  # its kind, plus len(Kind) times its scheme's number
    frames: Field  # in a block; or tiles, where points take part
    rows: Field  # channels of the target
    columns: Field  # channels of the source
    weights: Field  # where its packed weights start or, for a correlation, its sums
    bias: Field
    slope: Field  # where a rectifier's negative slope is, among the packed weights


class Operand(NamedTuple, Generic[Field]):
    """Frame `n` of a block is at `offset` plus the block's place number `first + n`, in its space."""

    space: Field
    offset: Field
    first: Field  # or ABSENT


# `kept` is what the forward pass left for the backward one. `tally` gets the result plus `addend`.
OPERANDS = ("target", "source", "addend", "kept", "tally")
OPERATION_FIELDS = len(Settings._fields) + len(OPERANDS) * len(Operand._fields)


class Stage(NamedTuple, Generic[Field]):
    """Its operations take turns on one block after another."""

    first: Field
    last: Field
    blocks: Field
    first_slot: Field  # of the gradient, which its correlations' sums go to
    slots: Field
    first_place: Field
    places: Field  # for each block: its operands' frames, then those that the next block will need
    first_fetch: Field  # where the latter start. Their lowest bit is their space


class Machine(NamedTuple):
    table: Memory
    places: Memory
    arena: Memory
    origins: Memory  # where each space starts in the arena
    weights: Memory
    sums: Memory


class Block(NamedTuple):
    places: Memory
    next_fetch: Variable
    last_fetch: Value


class Frames:
    def __init__(self, machine: Machine, entry: Memory, places: Memory) -> None:
        operand = Operand(*(entry[field] for field in range(len(Operand._fields))))
        self.start = pinned(machine.arena + machine.origins[operand.space] + operand.offset)
        self.places = pinned(places + operand.first)
        self.first = operand.first

    def __getitem__(self, frame: Value) -> Memory:
        return pinned(self.start + self.places[frame])

    def run(self, first: Value, count: int) -> list[Memory]:
        return [self[first + frame] for frame in range(count)]


class Operation:
    """An entry of the table, for one block."""

    def __init__(self, machine: Machine, entry: Memory, block: Block) -> None:
        count, size = len(Settings._fields), len(Operand._fields)
        self.machine, self.settings = machine, Settings(*(entry[field] for field in range(count)))
        self.target, self.source, self.addend, self.kept, self.tally = (
            Frames(machine, entry + count + index * size, block.places) for index in range(len(OPERANDS))
        )
        self._block = block

    def slope(self) -> Value:
        return broadcast(self.machine.weights, self.settings.slope)

    def upcoming(self, count: int) -> list[Memory]:
        """The next few frames of the block's list. When that runs out, its last ones again."""
        machine, first = self.machine, minimum(self._block.next_fetch.get(), self._block.last_fetch - count)
        self._block.next_fetch.set(first + count)
        places = [self._block.places[first + index] for index in range(count)]
        spaces = [Value(builder().and_(place.llvm, INDEX(1))) for place in places]
        return [pinned(machine.arena + machine.origins[s] + p) for s, p in zip(spaces, places, strict=True)]
