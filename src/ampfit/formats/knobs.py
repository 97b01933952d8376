"""Knobs in players' files: a setting in a file's name, and the live inputs of AIDA-X and Proteus.

A live knob is an input from 0 to 1, beside a recurrent network's audio.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting, Value, middle, travel, value_texts
from ampfit.config.names import shorten, utf8_bytes
from ampfit.formats.base import Trial, UnsupportedModel
from ampfit.models.family import Weights
from ampfit.models.knobs.network import PREFIX, KnobNetworkSpec
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

INPUTS, BIAS = "0.weight_ih", "0.bias_ih"
LONGEST_LABEL_BYTES = 100


def label(setting: Setting, knobs: Sequence[Knob] = ()) -> str:
    """As people name their files: gain7.5_tone3, gain=1h30. A label that loses something ends in a digest."""

    texts = value_texts(setting, knobs)

    def word(name: str, value: float | str) -> str:
        if isinstance(value, str):
            return f"{name}={value}"
        if (text := texts[name]) != f"{value:g}":
            return f"{name}={text.replace(':', 'h')}"
        return f"{name}{'=' * name[-1].isdigit()}{value:.15g}"

    whole = "_".join(word(*each) for each in setting.items()).replace(" ", "-") or "knobs"
    # Its neighbours in a pack differ from it in one value each, so every value is kept.
    others = (whole.replace(word(*each).replace(" ", "-"), f"{each[0]}=") for each in setting.items())
    safe = shorten(re.sub(r"[^\w.=+-]", "_", whole), LONGEST_LABEL_BYTES, others, utf8_bytes)
    return safe if safe == whole else f"{safe}-{hashlib.sha256(whole.encode()).hexdigest()[:6]}"


def from_inputs(spec: RecurrentSpec, weights: Weights, names: Sequence[str], sample_rate: int) -> Model:
    """`weights` have a column of input weights for each name, after the audio's."""
    if not names:
        return Model(spec, weights, sample_rate)
    # The player's 0 to 1 is the model's -1 to 1.
    audio, halves = weights[INPUTS][:, :1].copy(), weights[INPUTS][:, 1:].T / 2
    own = {INPUTS: audio, BIAS: weights[BIAS] + halves.sum(0), PREFIX + BIAS: np.ascontiguousarray(halves)}
    knobs = tuple(Knob(name=name) for name in names)
    return Model(KnobNetworkSpec(network=spec, knobs=knobs, moved=(BIAS,)), {**weights, **own}, sample_rate)


@dataclass(frozen=True)
class LiveKnobs:
    """The knobs of a model that a player is to move: all but the `fixed` ones. There may be none."""

    model: Model
    fixed: Setting

    @property
    def knobs(self) -> list[Knob]:
        return [knob for knob in self.model.knobs if knob.width and knob.name not in self.fixed]

    @property
    def width(self) -> int:
        return sum(knob.width for knob in self.knobs)

    @property
    def are_inputs(self) -> bool:
        return isinstance(self.model.spec, KnobNetworkSpec) and self.model.spec.moved == (BIAS,)

    @property
    def lowest(self) -> dict[str, Value]:
        """The setting with the player's knobs at 0."""
        return {knob.name: _ends(knob)[0] for knob in self.knobs}

    def at(self, setting: Setting) -> Model:
        """Live knobs that `setting` leaves out are at the player's 0."""
        return self.model.at({**self.lowest, **setting, **self.fixed})

    def check(self, player: str, most: int, preset: str) -> None:
        """Raise UnsupportedModel unless they are inputs of a recurrent network, and `most` at most."""
        if self.width and not self.are_inputs:
            raise UnsupportedModel(
                f"{player} moves only the knobs of a recurrent network. Train with model={preset}."
            )
        if self.width > most:
            raise UnsupportedModel(
                f"{player} has {most} knob input{'s' * (most > 1)}, and this model needs {self.width}. "
                "Fix the other knobs: `ampfit export` with --knob NAME=VALUE."
            )

    def weights(self) -> dict[str, Samples]:
        """The network's, with a column of input weights for each input of the knobs."""
        rest = self.at({}).weights
        raised = [self.at({knob.name: end}).weights for knob in self.knobs for end in _ends(knob)[1:]]
        return {**rest, INPUTS: np.column_stack([rest[INPUTS], *(w[BIAS] - rest[BIAS] for w in raised)])}

    def trials(self, gain: float = 1.0) -> Iterator[Trial]:
        """The middle, and each knob at each of its ends."""
        centre = middle(self.knobs)
        for setting in (centre, *(centre | {k.name: end} for k in self.knobs for end in _ends(k))):
            yield Trial(self.at(setting), inputs=tuple(travel(self.knobs, setting)), gain=gain)

    def legend(self, names: Sequence[str]) -> str:
        """What each of the player's knobs does."""
        meanings = [meaning for knob in self.knobs for meaning in _meanings(knob)]
        return " ".join(
            f"{meaning}." if meaning.startswith(f"{name}:") else f"{name} is {meaning}."
            for name, meaning in zip(names, meanings, strict=False)
        )


def _ends(knob: Knob) -> Sequence[Value]:
    return knob.positions or (knob.low, knob.high)


def _meanings(knob: Knob) -> list[str]:
    if not knob.positions:
        return [f"{knob.name}: {knob.low:g} when fully down, {knob.high:g} when fully up"]
    first, *others = knob.positions
    down = first if len(others) == 1 else f"{first} with both"
    return [f"{knob.name}: {down} fully down, {position} fully up" for position in others]
