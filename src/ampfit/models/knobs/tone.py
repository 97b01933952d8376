"""A filter that knobs move, shaped as a circuit's response is, whatever the circuit.

At each frequency, one resistor changes any linear circuit's response by a ratio of two straight lines in its
value (Bode's bilinear theorem). Two resistors interact, to first order, by the product of their changes times
a factor of the frequency alone. That factor is near 0 within a passive tone stack, and 1 between buffered
stages. So settings that move one knob at a time give nearly all the rest, and any others give the factors.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, model_validator

from ampfit.config.knobs import MAX_KNOBS, Knob, Setting, middle, travel
from ampfit.dsp.filters import minimum_phase
from ampfit.models.family import Shapes, Spec, Weights
from ampfit.models.linear import LinearSpec

Array = NDArray[Any]

MAX_INPUTS = 6  # that shape the response. Their interactions grow with the cube of this
CURVE_TERMS = 4  # of a knob's taper, and of its level
_TAPER_STEPS = 64
_SECONDS = 0.085  # of the impulse response, at least
_LOWEST_HZ, _KNOTS_AN_OCTAVE = 10.0, 3
_LEAST_GAIN = 1e-3
_STIFFNESS, _PHASE_TRUST = 0.05, 2.0


class ToneSpec(Spec):
    """It is flat with every knob in the middle. Each knob has a level, and those in `shaping` a response."""

    kind: Literal["tone_filter"] = "tone_filter"
    knobs: Annotated[tuple[Knob, ...], Field(min_length=1, max_length=MAX_KNOBS)]
    shaping: tuple[str, ...]
    hz: Annotated[tuple[Annotated[float, Field(ge=1, le=1e6)], ...], Field(min_length=2, max_length=256)]
    dry_rms: PositiveFloat | None = None  # that it was trained at

    @model_validator(mode="after")
    def _few_enough(self) -> Self:
        if len(self.shaping_inputs) > MAX_INPUTS:
            raise ValueError(f"at most {MAX_INPUTS} inputs may shape a tone filter")
        return self

    def controls(self) -> tuple[Knob, ...]:
        return self.knobs

    @property
    def shaping_inputs(self) -> list[int]:
        names = [knob.name for knob in self.knobs for _ in range(knob.width)]
        return [index for index, name in enumerate(names) if name in self.shaping]

    def shapes(self) -> Shapes:
        """A last axis of 2 is a complex number. `energy` is the sound's share in each band."""
        inputs, bands = len(self.shaping_inputs), len(self.hz)
        return {
            "energy": (bands,),
            "level": (sum(knob.width for knob in self.knobs), CURVE_TERMS),
            "taper": (inputs, CURVE_TERMS),
            "slope": (inputs, bands, 2),
            "bend": (inputs, bands, 2),
            "interaction": (math.comb(inputs, 2), bands, 2),
        }

    def memory_samples(self, sample_rate: int) -> int:
        return 1 << math.ceil(math.log2(_SECONDS * sample_rate))

    def response(self, weights: Mapping[str, Array], travels: Array) -> Array:
        """(setting, band) for (setting, input). Weights may have more axes in front, which are kept."""
        slope, bend, interaction = (
            (weights[name][..., 0] + 1j * weights[name][..., 1])[..., None, :, :]
            for name in ("slope", "bend", "interaction")
        )
        turned = _tapered(weights["taper"], _after_middle(self.knobs, travels)[:, self.shaping_inputs])
        turned = (turned[..., 1:, :] - turned[..., :1, :])[..., None]
        changes = slope * turned / (1 + bend * turned)
        inputs, total = range(len(self.shaping_inputs)), 1 + changes.sum(axis=-2)
        pairs = list(combinations(inputs, 2))
        for group in (*pairs, *combinations(inputs, 3)):
            factors = interaction[..., [pairs.index(pair) for pair in combinations(group, 2)], :]
            total = total + factors.prod(axis=-2) * changes[..., group, :].prod(axis=-2)
        levels = np.einsum("...it,sit->...s", weights["level"], level_terms(self.knobs, travels))
        return np.asarray(total * np.exp(levels)[..., None])

    def spectrum(self, weights: Weights, setting: Setting, sample_rate: int) -> Array:
        """The minimum-phase filter nearest to `response`, as `rfft` gives it. So it has a causal inverse."""
        (response,) = self.response(weights, np.array([travel(self.knobs, setting)]))
        size = np.abs(response).clip(_LEAST_GAIN * np.abs(response).max() + 1e-30)
        shares = np.abs(weights["energy"]) * size**2 + 1e-30
        loudness = np.sqrt(shares / shares.max())
        gains, in_bands = _knots(self.hz, sample_rate, 4 * self.memory_samples(sample_rate))
        row_weights = 0.05 + loudness, _PHASE_TRUST * loudness
        rows = [
            row_weights[0][:, None] * in_bands.real,
            row_weights[1][:, None] * in_bands.imag,
            _STIFFNESS * np.diff(np.eye(len(gains)), axis=0),
        ]
        wanted = [
            row_weights[0] * np.log(size),
            row_weights[1] * np.angle(response),
            np.zeros(len(gains) - 1),
        ]
        return minimum_phase(np.linalg.lstsq(np.vstack(rows), np.concatenate(wanted), rcond=None)[0] @ gains)

    def at(self, weights: Weights, setting: Setting, sample_rate: int) -> tuple[Spec, Weights]:
        taps = self.memory_samples(sample_rate)
        response = np.fft.irfft(self.spectrum(weights, setting, sample_rate))[:taps].astype(np.float32)
        return LinearSpec(taps=taps), {"response": response, "bias": np.zeros(1, np.float32)}


def level_terms(knobs: Sequence[Knob], travels: Array) -> Array:
    """(setting, input, term), which `level` weighs into the natural log of a gain."""
    terms = legvander(2 * _after_middle(knobs, travels) - 1, CURVE_TERMS)[..., 1:]
    return np.asarray(terms[1:] - terms[0])


def _after_middle(knobs: Sequence[Knob], travels: Array) -> Array:
    return np.vstack([travel(knobs, middle(knobs)), travels])


def _tapered(tapers: Array, travels: Array) -> Array:
    """A potentiometer's resistance, which rises from 0 to 1. The log of its slope is a polynomial."""
    steps = np.arange(_TAPER_STEPS)
    basis = legvander((2 * steps + 1) / _TAPER_STEPS - 1, CURVE_TERMS)[:, 1:]
    slopes = np.exp((tapers @ basis.T).clip(-20, 20))
    passed = (travels[..., None] * _TAPER_STEPS - steps).clip(0, 1)
    return np.asarray(np.einsum("...ik,sik->...si", slopes / slopes.sum(axis=-1, keepdims=True), passed))


@lru_cache(maxsize=4)
def _knots(hz: tuple[float, ...], sample_rate: int, size: int) -> tuple[Array, Array]:
    """Overlapping bumps of log gain at every frequency, and each one's complex log response at `hz`."""
    bins = np.fft.rfftfreq(size, 1 / sample_rate)
    places = _KNOTS_AN_OCTAVE * np.log2(bins.clip(_LOWEST_HZ) / _LOWEST_HZ)
    gains = np.exp(-((places - np.arange(math.ceil(places[-1]) + 1)[:, None]) ** 2))
    gains /= gains.sum(axis=0)
    return gains, np.array([np.interp(hz, bins, np.log(minimum_phase(gain))) for gain in gains]).T
