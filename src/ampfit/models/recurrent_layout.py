"""Between PyTorch's layout of a recurrent layer and that of the kernels (see kernels/recurrent_tile.py)."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.recurrent_cells import SUMS
from ampfit.kernels.simd import LANES, round_up
from ampfit.models.model import Weights
from ampfit.models.spec import RecurrentSpec

# The sums that PyTorch's gates go to. A GRU's reset gate scales only the recurrent half of the candidate.
_INPUT_SUMS = {"lstm": [0, 1, 2, 3], "gru": [0, 1, 3]}
_HIDDEN_SUMS = {"lstm": [0, 1, 2, 3], "gru": [0, 1, 2]}


def padded_width(spec: RecurrentSpec) -> int:
    """The added units have no weights, and stay at zero."""
    return round_up(spec.hidden, LANES)


def pack_layer(spec: RecurrentSpec, weights: Weights, layer: int) -> Samples:
    """(block, source, sum, lane). Every layer of a stack has room for the same number of inputs."""
    units, width = spec.hidden, padded_width(spec)
    first_hidden = 1 + (units if spec.layers > 1 else 1)
    plain = np.zeros((SUMS, width, first_hidden + width), np.float32)
    for side, sums, first in (
        ("ih", _INPUT_SUMS[spec.cell], 1),
        ("hh", _HIDDEN_SUMS[spec.cell], first_hidden),
    ):
        weight = weights[f"{layer}.weight_{side}"].reshape(len(sums), units, -1)
        plain[sums, :units, first : first + weight.shape[2]] = weight
        plain[sums, :units, 0] += weights[f"{layer}.bias_{side}"].reshape(-1, units)
    return plain.reshape(SUMS, width // LANES, LANES, -1).transpose(1, 3, 0, 2)


def unpack_gradient(spec: RecurrentSpec, matrix: Samples) -> dict[str, Samples]:
    """The gradients of a lone layer's weights, from that of its packed matrix."""
    plain = matrix.transpose(2, 0, 3, 1).reshape(SUMS, padded_width(spec), -1)[:, : spec.hidden]
    from_input, from_hidden = plain[_INPUT_SUMS[spec.cell]], plain[_HIDDEN_SUMS[spec.cell]]
    return {
        "0.weight_ih": from_input[..., 1],
        "0.weight_hh": from_hidden[..., 2 : 2 + spec.hidden],
        "0.bias_ih": from_input[..., 0],
        "0.bias_hh": from_hidden[..., 0],
    }
