"""How a window's samples lie in the lanes of frames, and how a convolution's tiles cover those frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ampfit.kernels.simd import LANES, round_up
from ampfit.kernels.wavenet.run import Indices
from ampfit.kernels.wavenet.training.winograd import SCHEMES, Scheme


@dataclass(frozen=True)
class Layout:
    """The last `frames * LANES` samples of a window.

    Plainly, a frame's lanes hold consecutive samples. Folded, each lane holds one stretch of the window, and
    consecutive frames hold consecutive samples: then any dilation is a whole number of frames.
    """

    frames: int
    folded: bool

    @classmethod
    def holding(cls, samples: int, folded: bool) -> "Layout":
        # The spare sample is for `places`: the last channel's lanes wrap into the next frame.
        return cls(round_up(samples + 1, LANES * LANES) // LANES, folded)

    def step(self, dilation: int) -> int:
        return dilation if self.folded else max(1, dilation // LANES)

    def places(self, frames: Indices, stride: int, outside: int | None) -> Indices:
        """Offsets from a signal's end, where a frame of zeros lies. Frames beyond either end go to `outside`.

        With None they are read as time goes on: in a fold, that is a frame inside, some lanes along. Lanes
        that fall off its end meet another channel's at the window's other end. No valid output depends on
        samples before the start, and gradients near the start are zero, as they are beyond the end.
        """
        lanes, inside = np.divmod(frames, self.frames)
        reach = LANES if self.folded and outside is None else 1
        return np.where(abs(lanes) < reach, (inside - self.frames) * stride + lanes, (outside or 0) * stride)

    def tile_starts(self, outputs: int, step: int) -> Indices:
        """A tile's outputs are `step` frames apart."""
        frames = np.arange(self.frames)
        return frames[frames % (outputs * step) < step]


class Convolution(NamedTuple):
    kernel: int
    dilation: int
    inputs: int
    outputs: int

    def scheme(self, layout: Layout) -> Scheme:
        return min(SCHEMES, key=lambda scheme: self.cost(layout, scheme))

    def cost(self, layout: Layout, scheme: Scheme) -> float:
        """Roughly, in multiply-adds of one pass. Tiles that reach past the last frame are partly wasted."""
        step, pieces = layout.step(self.dilation), math.ceil(self.kernel / scheme.taps)
        groups, rest = divmod(layout.frames, scheme.outputs * step)
        channels = pieces * self.inputs + self.outputs
        at_points = pieces * self.inputs * self.outputs + channels * (2 + len(scheme.roots))
        pointwise = scheme.outputs * self.inputs * self.outputs
        return (groups * step + min(rest, step)) * (scheme.points * at_points + pointwise)


class Need(NamedTuple):
    """What a layer asks of its layout."""

    convolution: Convolution
    samples: int
    must_fold: bool


_TRANSPOSE_COST = 10  # for a vector of the stream and one of the head, in multiply-adds


def choose_layouts(needs: Sequence[Need]) -> list[Layout]:
    """The cheapest. Later layers need less of the past, but each change costs a transpose or two."""
    best: dict[tuple[int, bool], tuple[float, list[Layout]]] = {(0, False): (0.0, [])}
    for start, first in enumerate(needs):
        for folded in (False, True):
            layout = Layout.holding(first.samples, folded)
            transpose = _TRANSPOSE_COST * layout.frames * first.convolution.inputs
            ways = [
                (best[start, was][0] + (was + folded) * transpose, best[start, was][1])
                for was in (False, True)
                if (start, was) in best and (was or folded or not start)
            ]
            if not ways:
                continue
            cost, before = min(ways, key=lambda way: way[0])
            for stop, (convolution, _, must_fold) in enumerate(needs[start:], start + 1):
                if must_fold and not folded:
                    break
                cost += min(convolution.cost(layout, scheme) for scheme in SCHEMES)
                if (stop, folded) not in best or cost < best[stop, folded][0]:
                    best[stop, folded] = cost, before + [layout] * (stop - start)
    ends = [best[len(needs), folded] for folded in (False, True) if (len(needs), folded) in best]
    return min(ends, key=lambda way: way[0])[1]
