"""What training gives back."""

from dataclasses import dataclass

from ampfit.models.model import Model


@dataclass(frozen=True)
class CurvePoint:
    """One validation. `train_loss` is the mean since the point before."""

    step: int
    seconds: float
    train_loss: float
    validation_esr: float
    learning_rate: float


@dataclass(frozen=True)
class Trained:
    """`validation_esr` is that of `model`, played over the whole validation part."""

    model: Model
    curve: tuple[CurvePoint, ...]
    validation_esr: float
    steps: int
    seconds: float
    backend: str
