"""Minimal filtering (Winograd 1980; Lavin and Gray 2016): a few outputs of a filter from few multiplications.

Taps and inputs are polynomials, evaluated at some points and multiplied there. Between many channels, the
multiplications are nearly all the work, and 5 outputs of 6 taps need 10 of them in place of 30.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Vector = TypeVar("Vector", bound=Any)


@dataclass(frozen=True)
class Scheme:
    """`outputs` samples from `taps` taps. The points are ±p and ±1/p for each root p, 0 and infinity."""

    outputs: int
    taps: int
    roots: tuple[float, ...] = ()

    @property
    def points(self) -> int:
        return self.outputs + self.taps - 1

    @cached_property
    def of_taps(self) -> NDArray[np.float64]:
        """(points, taps). With it, from_points((of_taps @ w) * of_inputs(x))[i] is sum(w[t] * x[i + t])."""
        exact: Transforms[Any] = Transforms(
            self, float, lambda factor, other, addend: factor * other + addend
        )
        at_points = dict(exact.of_inputs(np.eye(self.points).__getitem__))
        inputs, outputs = (
            [at_points[n] for n in range(self.points)],
            exact.from_points(list(np.eye(self.points))),
        )
        products = np.einsum("ip,pj->ijp", outputs, inputs).reshape(-1, self.points)
        wanted = np.stack(
            [np.eye(self.outputs, self.points, tap).ravel() for tap in range(self.taps)], axis=1
        )
        return np.asarray(np.linalg.lstsq(products, wanted)[0], np.float64)


class Transforms(Generic[Vector]):
    """A scheme's arithmetic, on any kind of vector. Opposite and reciprocal points share most of it."""

    def __init__(
        self,
        scheme: Scheme,
        constant: Callable[[float], Vector],
        fma: Callable[[Vector, Vector, Vector], Vector],
    ) -> None:
        self._outputs, self._fma = scheme.outputs, fma
        self._powers = [{n: constant(root**n) for n in range(1, scheme.outputs)} for root in scheme.roots]
        self._middles = [constant(-(root**2) - root**-2) for root in scheme.roots]

    def of_inputs(self, sample: Callable[[int], Vector]) -> Iterator[tuple[int, Vector]]:
        """Each point's number and value, that of a polynomial which is zero at all the other points.

        They come in an order that needs few registers.
        """
        if not self._powers:
            yield 0, sample(0)
            return
        fma, count, evens = self._fma, 4 * len(self._powers) + 2, []
        half = [sample(n) for n in range(0, count, 2)]
        for own, power in enumerate(self._powers):
            even = self._without(own, half)
            evens.append((fma(power[2], even[2], -even[1]), fma(-power[2], even[1], even[2])))
            if own == 0:
                yield count - 2, self._zeroed(own, even)[0]
        half = [sample(n) for n in range(1, count, 2)]
        for own, (power, (near, far)) in enumerate(zip(self._powers, evens, strict=True)):
            odd = self._without(own, half)
            if own == 0:
                yield count - 1, self._zeroed(own, odd)[0]
            term = power[1] * fma(power[2], odd[1], -odd[0])
            yield from ((4 * own, near + term), (4 * own + 1, near - term))
            far, term = power[1] * far, fma(-power[2], odd[0], odd[1])
            yield from ((4 * own + 2, far + term), (4 * own + 3, far - term))

    def _without(self, own: int, half: Sequence[Vector]) -> Sequence[Vector]:
        for other in range(len(self._powers)):
            half = half if other == own else self._zeroed(other, half)
        return half

    def _zeroed(self, root: int, half: Sequence[Vector]) -> list[Vector]:
        """Through the filter (x² - p²)(x² - 1/p²), on every other sample."""
        middle = self._middles[root]
        return [self._fma(middle, half[n + 1], half[n] + half[n + 2]) for n in range(len(half) - 2)]

    def of_outputs(self, samples: Sequence[Vector]) -> list[Vector]:
        """The transpose of `from_points`. At 1/p a polynomial is, but for a factor, its reverse at p."""
        values = []
        for power in self._powers:
            for ordered in samples, samples[::-1]:
                even, odd = (self._horner(power[2], ordered[parity::2]) for parity in (0, 1))
                values += [even + power[1] * odd, even - power[1] * odd]
        return values + [samples[0], samples[-1]][: 1 + bool(values)]

    def _horner(self, point: Vector, rising: Sequence[Vector]) -> Vector:
        return self._fma(point, self._horner(point, rising[1:]), rising[0]) if len(rising) > 1 else rising[0]

    def from_points(self, values: Sequence[Vector]) -> list[Vector]:
        paired = 4 * len(self._powers)
        sums = dict(zip((0, self._outputs - 1), values[paired:], strict=False))
        for pair, (plus, minus) in enumerate(zip(values[:paired:2], values[1:paired:2], strict=True)):
            power, terms = self._powers[pair // 2], (plus + minus, plus - minus)
            for exponent, output in enumerate(range(self._outputs)[:: -1 if pair % 2 else 1]):
                term = terms[exponent % 2]
                if output not in sums:
                    sums[output] = power[exponent] * term
                else:
                    sums[output] = (
                        self._fma(power[exponent], term, sums[output]) if exponent else sums[output] + term
                    )
        return [sums[output] for output in range(self._outputs)]


# These roots amplify rounding errors least: about 2 and 10 times.
DIRECT = Scheme(1, 1)
SCHEMES = DIRECT, Scheme(4, 3, (0.625,)), Scheme(5, 6, (0.4, 0.75))
