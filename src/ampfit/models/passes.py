"""What training asks of a network, whether fused kernels or PyTorch do the work."""

from typing import Protocol

from ampfit.audio.signal import Samples


class Passes(Protocol):
    """Forward and backward passes over flat weights, in the order of `spec.shapes()`."""

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        """(batch, context + window) in, (batch, window) out, valid until the next call.

        A WaveNet's context is `spec.context_samples`. A recurrent network has none: it carries its
        state from call to call, and gradients stop at the start of each call.
        """

    def backward(self, output_gradient: Samples) -> Samples:
        """The gradient of the flat weights for the last `forward`, summed over the batch."""
