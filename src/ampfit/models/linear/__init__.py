"""The linear family: one FIR filter."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt

from ampfit.audio.signal import Samples
from ampfit.models.family import FamilySettings, Shapes, Spec
from ampfit.models.model import Model

Taps = Annotated[int, Field(ge=1, le=2**18)]


class LinearSettings(FamilySettings):
    """A least-squares FIR filter. Without `taps`, its length is chosen on the validation part."""

    family: Literal["linear"] = "linear"
    taps: Taps | None = None
    restore_spectrum: bool = False


class LinearSpec(Spec):
    """A causal FIR filter. `response` is its impulse response."""

    kind: Literal["linear"] = "linear"
    taps: PositiveInt

    def shapes(self) -> Shapes:
        return {"response": (self.taps,), "bias": (1,)}

    def memory_samples(self, sample_rate: int) -> int:
        return self.taps


def linear_model(response: Samples, sample_rate: int) -> Model:
    weights = {"response": np.ascontiguousarray(response, np.float32), "bias": np.zeros(1, np.float32)}
    return Model(LinearSpec(taps=len(response)), weights, sample_rate)
