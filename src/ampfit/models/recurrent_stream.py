"""Play a recurrent network block by block."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.recurrent_cells import CELLS, AsPlayed, Exact
from ampfit.kernels.recurrent_play import HIDDEN, MEMORY, STATE_ROWS, play
from ampfit.kernels.simd import aligned_zeros
from ampfit.models.model import Weights
from ampfit.models.recurrent_layout import pack_layer, padded_width
from ampfit.models.spec import RecurrentSpec

SETTLING_SECONDS = 0.5  # as NAM Core


class RecurrentStream:
    def __init__(
        self, spec: RecurrentSpec, weights: Weights, sample_rate: int, as_played: bool = False
    ) -> None:
        layers = [pack_layer(spec, weights, layer) for layer in range(spec.layers)]
        matrices = aligned_zeros(spec.layers, *layers[0].shape)
        matrices[:] = layers
        head = aligned_zeros(padded_width(spec) + 2)
        head[: spec.hidden] = weights["head.weight"][0]
        head[-2:] = weights["head.bias"][0], spec.skip_gain
        self._state = _first_state(spec, weights)
        activations = AsPlayed() if as_played else Exact()
        self._arguments = (CELLS[spec.cell], activations, matrices, head, self._state, spec.hidden)
        silence = np.zeros(int(SETTLING_SECONDS * sample_rate), np.float32)
        self.process(silence, np.empty_like(silence))
        self._settled = self._state.copy()

    def process(self, dry: Samples, out: Samples) -> None:
        play(*self._arguments, dry, out[: len(dry)].reshape(len(dry)))  # the kernel checks no bounds

    def reset(self) -> None:
        self._state[:] = self._settled


def _first_state(spec: RecurrentSpec, weights: Weights) -> Samples:
    state = aligned_zeros(1 + spec.layers, STATE_ROWS, padded_width(spec))
    if spec.initial_state:
        memory = "initial_cell" if spec.cell == "lstm" else "initial_hidden"
        for layer, rows in enumerate(state[1:, :, : spec.hidden]):
            rows[HIDDEN], rows[MEMORY] = weights[f"{layer}.initial_hidden"], weights[f"{layer}.{memory}"]
    return state
