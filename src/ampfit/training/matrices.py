"""A network's flat weights seen as matrices, which is how SOAP preconditions them."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ampfit.models.scaling import NetworkSpec

Indices = NDArray[np.intp]

_MOST_COLUMNS = 256  # an eigendecomposition costs the cube of this


def weight_stacks(spec: NetworkSpec) -> list[Indices]:
    """Every weight's index exactly once, in (matrices, rows, columns) stacks of equal shape."""
    by_shape = defaultdict(list)
    for matrix in _matrices(spec):
        for piece in np.array_split(matrix, math.ceil(matrix.shape[1] / _MOST_COLUMNS), axis=1):
            by_shape[piece.shape].append(piece)
    return [np.stack(pieces) for pieces in by_shape.values()]


def _matrices(spec: NetworkSpec) -> list[Indices]:
    """One matrix for all the weights and biases that add into the same outputs; one a gate if recurrent."""
    columns, start = defaultdict(list), 0
    for name, shape in spec.shapes().items():
        size = math.prod(shape)
        layer = name if "initial" in name else name.rsplit(".", 1)[0].replace("audio", "dilated")
        columns[layer].append(np.arange(start, start + size).reshape(shape[0], -1))
        start += size
    matrices = [np.hstack(pieces) for pieces in columns.values()]
    if spec.kind == "wavenet":
        return matrices
    return [gate for matrix in matrices for gate in np.split(matrix, max(1, len(matrix) // spec.hidden))]
