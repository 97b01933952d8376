"""One way to drive both families through a batch."""

from typing import Protocol, runtime_checkable

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.passes import Passes
from ampfit.training.windows import Batch, Shape


@runtime_checkable
class Stateful(Protocol):
    def reset(self) -> None: ...

    def warm_up(self, weights: Samples, dry: Samples) -> None: ...


class Runner:
    def __init__(self, passes: Passes, shape: Shape) -> None:
        self._passes, self.shape = passes, shape
        self._stateful = passes if isinstance(passes, Stateful) else None

    def forward(self, weights: Samples, batch: Batch, chunk_index: int) -> Samples:
        """The prediction for one chunk, zero where it is not scored. Chunks must come in order."""
        context, span = self.shape.context, self.shape.span(chunk_index)
        dry = batch.dry
        if self._stateful:
            if chunk_index == 0:
                self._stateful.reset()
                if context:
                    self._stateful.warm_up(weights, np.ascontiguousarray(dry[:, :context]))
            dry = np.ascontiguousarray(dry[:, context:][:, span])
        predicted = self._passes.forward(weights, dry)
        return predicted if batch.scored is None else predicted * batch.scored[:, span]

    def backward(self, gradient: Samples, batch: Batch, chunk_index: int) -> Samples:
        if batch.scored is not None:
            gradient = gradient * batch.scored[:, self.shape.span(chunk_index)]
        return self._passes.backward(gradient)
