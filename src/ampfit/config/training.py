"""How a network is trained.

The defaults are the default recipe, and a setting left at None takes the model family's own value.
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from ampfit.config.base import Settings

Weighting = Literal["pre_emphasis", "a_weighting", "low_passed_a_weighting"]
Fraction = Annotated[float, Field(ge=0, lt=1)]


class LossSettings(Settings):
    """The weight of each term. `weighted_esr` is the ESR after the filter that `weighting` names."""

    esr: NonNegativeFloat = 1.0
    weighted_esr: NonNegativeFloat = 0.0
    mse: NonNegativeFloat = 0.0
    dc: NonNegativeFloat = 0.0
    log_cosh: NonNegativeFloat = 0.0
    stft: NonNegativeFloat = 0.0
    weighting: Weighting = "pre_emphasis"
    pre_emphasis: Fraction = 0.95
    relative_stft: NonNegativeFloat = 0.01
    silence: NonNegativeFloat = 0.05
    hot_input: NonNegativeFloat = 0.2
    aliasing: NonNegativeFloat = 0.025

    @property
    def has_probes(self) -> bool:
        return bool(self.silence or self.hot_input or self.aliasing)

    @model_validator(mode="after")
    def _has_a_term(self) -> Self:
        terms = self.esr, self.weighted_esr, self.mse, self.log_cosh, self.stft, self.relative_stft
        if not any(terms):
            raise ValueError(
                "nothing would be learnt. Give esr, weighted_esr, mse, log_cosh or stft a weight"
            )
        return self


ESR_ONLY = LossSettings(relative_stft=0, silence=0, hot_input=0, aliasing=0)


class RestartSettings(Settings):
    """At `epoch`, the plateau schedule returns to `factor` times the first learning rate."""

    epoch: PositiveFloat
    factor: PositiveFloat = 1.0


class OptimizerSettings(Settings):
    name: Literal["soap", "adam"] = "soap"
    learning_rate: PositiveFloat | None = None
    betas: tuple[Fraction, Fraction] = (0.9, 0.99)
    weight_decay: NonNegativeFloat | None = None
    clip_norm: NonNegativeFloat = 1.0  # 0 for no clipping
    averaging: Fraction = 0.05  # the share of the steps so far that the kept weights average over
    schedule: Literal["linear", "constant", "plateau"] = "linear"
    plateau_factor: Annotated[float, Field(gt=0, le=1)] = 0.7
    plateau_epochs: PositiveFloat = 3.0
    restarts: tuple[RestartSettings, ...] = ()

    @model_validator(mode="after")
    def _restarts_need_a_plateau(self) -> Self:
        if self.restarts and self.schedule != "plateau":
            raise ValueError("restarts belong to the plateau schedule. Set schedule=plateau, or remove them")
        return self


class TrainingSettings(Settings):
    """The budget is `steps` or `epochs`, whichever ends first; with neither, `effort` times the standard."""

    effort: Annotated[float, Field(gt=0, le=1e4)] = 1.0
    steps: PositiveInt | None = None
    epochs: Annotated[float, Field(gt=0, le=1e9)] | None = None
    max_seconds: PositiveFloat | None = None
    patience_epochs: PositiveFloat | None = None
    validate_every_epochs: PositiveFloat | None = None
    validate_on: Literal["esr", "weighted_esr"] = "esr"
    batch: Annotated[int, Field(ge=1, le=4096)] | None = None
    window_seconds: Annotated[float, Field(ge=0.001, le=60)] | None = None
    overlap: Annotated[float, Field(ge=0, le=0.99)] = 0.0
    random_offsets: bool = True
    splicing: bool = True  # WaveNets only
    warm_up_samples: Annotated[int, Field(ge=0, le=200_000)] = 2048  # recurrent networks only
    truncation_samples: Annotated[int, Field(ge=16)] = 256  # recurrent networks only
    player_activations: Literal["auto", "always", "never"] = "auto"
    learn_validation: Fraction = 0.4  # the last share of the budget, which learns from that part too
    seed: NonNegativeInt = 0
    starting_weights: bool = True  # the shipped ones, where the network has any
    warm_start: str | None = None
    teachers: Annotated[int, Field(ge=0, le=64)] = 3  # cascades that the network is distilled from


# From random weights, and on the training part alone.
PLAIN_TRAINING = {"teachers": 0, "learn_validation": 0.0, "starting_weights": False}


class Recipe(Settings):
    loss: LossSettings = LossSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    training: TrainingSettings = TrainingSettings()

    def changed(self, section: str, **values: object) -> Self:
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    def shortened(self, share: float) -> Self:
        """With this share of its budget, however that is given."""
        training = self.training
        return self.changed(
            "training",
            effort=training.effort * share,
            steps=training.steps and math.ceil(training.steps * share),
            epochs=training.epochs and training.epochs * share,
            max_seconds=training.max_seconds and training.max_seconds * share,
        )
