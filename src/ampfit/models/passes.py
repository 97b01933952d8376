"""What the fused passes of the networks that carry state have in common."""

from collections.abc import Callable

from ampfit.audio.signal import Samples
from ampfit.kernels.threads import Workers


class StatefulPasses:
    """`Passes` over any length up to `window`. Threads take whole groups of `rows` signals.

    Each group has its own gradient, and they are added in order, so the thread count changes no bit.
    """

    def __init__(self, batch: int, window: int, rows: int, workers: Workers) -> None:
        self._batch, self._window, self._workers = batch, window, workers
        self._groups = [slice(first, first + rows) for first in range(0, batch, rows)]

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        raise NotImplementedError

    def warm_up(self, weights: Samples, dry: Samples) -> None:
        """Move the state on, over (batch, any length)."""
        for start in range(0, dry.shape[1], self._window):
            self.forward(weights, dry[:, start : start + self._window])

    def _checked_length(self, dry: Samples) -> int:
        """The kernels check no bounds."""
        if len(dry) != self._batch or dry.shape[1] > self._window:
            raise ValueError(f"{dry.shape} does not fit passes made for {(self._batch, self._window)}")
        return int(dry.shape[1])

    def _for_each_group(self, run: Callable[[int, slice], None]) -> None:
        def share(worker: int) -> None:
            for group in range(worker, len(self._groups), self._workers.count):
                run(group, self._groups[group])

        self._workers.run(share)
