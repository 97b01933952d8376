"""The register-tiled loops that take most of a pass: matrix products, and their weights' gradients."""

from collections.abc import Iterator

from ampfit.kernels.simd import LANES, REGISTERS, broadcast, fma, load, prefetch, splat, store, where_positive
from ampfit.kernels.simd.hints import cases, pinned, turns
from ampfit.kernels.simd.values import INDEX, Memory, Value, Variable, when
from ampfit.kernels.wavenet.training.machine import Frames, Kind, Operation
from ampfit.kernels.wavenet.training.winograd import DIRECT, Scheme

Tile = list[list[Variable]]

# A tile's sums, a vector from each of its frames or columns and one of a row fit the registers. With no fused
# multiply-add, each product needs a register too. Rows are cut into the largest tiles first.
TILE_FRAMES = 3
if REGISTERS >= 32:
    PRODUCT_ROWS, CORRELATION_ROWS, CORRELATION_COLUMNS = [8, 4, 1], [4, 1], 5
elif LANES >= 8:
    PRODUCT_ROWS, CORRELATION_ROWS, CORRELATION_COLUMNS = [4, 1], [4, 1], 3
else:
    PRODUCT_ROWS, CORRELATION_ROWS, CORRELATION_COLUMNS = [2, 1], [2, 1], 4


def _tiles(count: Value, sizes: list[int]) -> Iterator[tuple[Value, int]]:
    """Cuts `count` into tiles, in a loop for each size. Gives a tile's start and size."""
    start = Value(INDEX(0))
    for size in sizes:
        length = (count - start) / size * size
        with when(length > 0):
            for first in turns(length, size):
                yield start + first, size
        start += length


def _accumulate(sums: list[Variable], factor: Value, samples: list[Value]) -> None:
    for running, sample in zip(sums, samples, strict=True):
        running.set(fma(factor, sample, running.get()))


def _add_products(
    operation: Operation, tile: Tile, sources: list[Memory], pitch: int, weights: Memory
) -> None:
    """The tile is (rows, frames), and the weights (columns, all rows)."""
    settings, weights = operation.settings, pinned(weights)
    # The processor's own prefetcher loses track of this many streams. Here, fetching hides behind the sums.
    upcoming = operation.upcoming(len(tile) // 2 + (pitch == LANES))
    for column in turns(settings.columns):
        for frame in upcoming:
            prefetch(frame, column * LANES)
        samples = [load(source, column * pitch) for source in sources]
        for row, sums in enumerate(tile):
            _accumulate(sums, broadcast(weights + column * settings.rows, row), samples)


def multiply(operation: Operation, kind: Kind) -> None:
    """target = finish(addend + weights @ source + bias), where the kind chooses `finish`."""
    settings, weights = operation.settings, operation.machine.weights
    for frame in turns(settings.frames, TILE_FRAMES):
        sources = operation.source.run(frame, TILE_FRAMES)
        for first, rows in _tiles(settings.rows, PRODUCT_ROWS):
            tile = [
                [Variable(load(at, 0)) for at in row] for row in _places(operation.addend, frame, first, rows)
            ]
            _add_products(operation, tile, sources, LANES, weights + settings.weights + first)
            kept, targets = (_places(each, frame, first, rows) for each in (operation.kept, operation.target))
            factors = weights + settings.bias + first if kind == Kind.MULTIPLY else weights + settings.slope
            for row, sums in enumerate(tile):
                factor = broadcast(factors, row if kind == Kind.MULTIPLY else 0)
                for cell, output, target in zip(sums, kept[row], targets[row], strict=True):
                    store(target, 0, _finished(kind, cell.get(), factor, load(output, 0)))


def _places(operand: Frames, frame: Value, first: Value, rows: int) -> list[list[Memory]]:
    channel = pinned(operand.start + first * LANES)
    starts = [channel + operand.places[frame + n] for n in range(TILE_FRAMES)]
    return [[start + row * LANES for start in starts] for row in range(rows)]


def _finished(kind: Kind, summed: Value, bias_or_slope: Value, output: Value) -> Value:
    if kind == Kind.MULTIPLY:
        return summed + bias_or_slope
    if kind == Kind.MULTIPLY_TANH_BACKWARD:
        return summed * fma(-output, output, 1.0)
    return where_positive(output, summed, summed * bias_or_slope)


def multiply_points(operation: Operation, scheme: Scheme) -> None:
    """target = weights @ source, with a matrix of its own at each point. A channel's points are adjacent."""
    settings, pitch = operation.settings, scheme.points * LANES
    for frame in turns(settings.frames, TILE_FRAMES):
        for first, rows in _tiles(settings.rows, PRODUCT_ROWS):
            sources = operation.source.run(frame, TILE_FRAMES)
            targets = [pinned(each + first * pitch) for each in operation.target.run(frame, TILE_FRAMES)]
            weights = pinned(operation.machine.weights + settings.weights + first)
            for point in turns(Value(INDEX(scheme.points))):
                tile = [[Variable(splat(0.0)) for _ in sources] for _ in range(rows)]
                at_point = [pinned(source + point * LANES) for source in sources]
                _add_products(
                    operation, tile, at_point, pitch, weights + point * settings.columns * settings.rows
                )
                for target, sums in zip(targets, zip(*tile, strict=True), strict=True):
                    for row, cell in enumerate(sums):
                        store(target + point * LANES, row * pitch, cell.get())


def correlate(operation: Operation, scheme: Scheme) -> None:
    """sums[point, row, column] += kept[row] · source[column]: the gradient of a product's weights.

    With one point there is a further column, the gradient of a bias. Each sum stays a whole vector, so that
    lanes are added up once a stage and not once a block.
    """
    settings, pitch, biased = operation.settings, scheme.points * LANES, scheme is DIRECT
    whole, width = (
        settings.columns / CORRELATION_COLUMNS * CORRELATION_COLUMNS,
        settings.columns + int(biased),
    )

    def tile(point: Value, top: Value, rows: int, left: Value, columns: int, with_bias: bool) -> None:
        signals = pinned(operation.kept.start + point * LANES + top * pitch)
        sources = pinned(operation.source.start + point * LANES + left * pitch)
        first = pinned(
            operation.machine.sums + (settings.weights + (point * settings.rows + top) * width + left) * LANES
        )
        slots = [first + row * width * LANES for row in range(rows)]
        cells = [[Variable(load(slot, n * LANES)) for n in range(columns + with_bias)] for slot in slots]
        for frame in turns(settings.frames):
            samples = [load(sources + operation.source.places[frame], n * pitch) for n in range(columns)]
            signal = signals + operation.kept.places[frame]
            for row, sums in enumerate(cells):
                _accumulate(sums, load(signal, row * pitch), samples + [splat(1.0)] * with_bias)
        for slot, sums in zip(slots, cells, strict=True):
            for column, cell in enumerate(sums):
                store(slot, column * LANES, cell.get())

    for point in turns(Value(INDEX(scheme.points))):
        for top, rows in _tiles(settings.rows, CORRELATION_ROWS):
            for left, columns in _tiles(whole, [CORRELATION_COLUMNS]):
                tile(point, top, rows, left, columns, False)
            for columns in cases(settings.columns - whole, range(not biased, CORRELATION_COLUMNS)):
                tile(point, top, rows, whole, columns, biased)
