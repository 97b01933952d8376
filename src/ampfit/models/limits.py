"""What a model from a file must satisfy before it gets any memory. The limits are far above real use."""

import math

from ampfit.errors import FormatError
from ampfit.models.spec import CompositeSpec, RecurrentSpec, Spec, WaveNetSpec

MAX_WEIGHTS = 4_000_000
MAX_LAYERS = 1024
MAX_HISTORY_VALUES = 2**26  # the past that a WaveNet keeps, in samples times channels


def weight_count(spec: Spec) -> int:
    return sum(math.prod(shape) for shape in spec.shapes().values())


def check_playable(spec: Spec) -> None:
    """Raise a FormatError, to which the caller adds the file's name."""
    if isinstance(spec, CompositeSpec):
        for member in spec.members:
            check_playable(member)
    elif isinstance(spec, RecurrentSpec):
        _check_limit(spec.layers, MAX_LAYERS, "layers")
    elif isinstance(spec, WaveNetSpec):
        _check_limit(sum(len(array.dilations) for array in spec.arrays), MAX_LAYERS, "layers")
        _check_heads(spec)
        history = sum(array.context_samples * array.channels for array in spec.arrays)
        _check_limit(history, MAX_HISTORY_VALUES, "values of history")
    _check_limit(weight_count(spec), MAX_WEIGHTS, "weights")


def _check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise FormatError(
            f"asks for {amount:,} {what}, and the limit is {limit:,}. No real model is so large: "
            "download or export it again."
        )


def _check_heads(spec: WaveNetSpec) -> None:
    needed = [*(array.mixer or array.channels for array in spec.arrays[1:]), 1]
    if [array.head_size for array in spec.arrays] != needed:
        raise FormatError(
            "has head sizes that do not lead from one layer array to the next, and on to one output. "
            "Download or export it again."
        )
