"""The links of an effect chain. Each is chosen by its `effect` key."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ampfit.config.base import Settings, parse
from ampfit.errors import ConfigError


def _stable(feedback: float) -> float:
    if abs(feedback) >= 1:
        raise ValueError(f"{feedback:g} is unstable: it would never die away. Choose between -1 and 1")
    return feedback


Feedback = Annotated[float, AfterValidator(_stable)]
Gain = Annotated[float, Field(ge=-10, le=10)]
Share = Annotated[float, Field(ge=0, le=1)]
Decibels = Annotated[float, Field(ge=-60, le=60)]
ToneDecibels = Annotated[float, Field(ge=-15, le=15)]
DelayMs = Annotated[float, Field(ge=1, le=10_000)]
SweepMs = Annotated[float, Field(ge=0, le=100)]
RateHz = Annotated[float, Field(ge=0, le=100)]


class GainSettings(Settings):
    effect: Literal["gain"] = "gain"
    gain_db: Decibels = 0.0


class EchoSettings(Settings):
    effect: Literal["echo"] = "echo"
    delay_ms: DelayMs = 250.0
    gain: Gain = 0.5


class PlainReverbSettings(Settings):
    effect: Literal["plain_reverb"] = "plain_reverb"
    delay_ms: DelayMs = 50.0
    feedback: Feedback = 0.5


class LowpassReverbSettings(Settings):
    effect: Literal["lowpass_reverb"] = "lowpass_reverb"
    delay_ms: DelayMs = 50.0
    feedback: Feedback = 0.5


class SchroederReverbSettings(Settings):
    effect: Literal["schroeder_reverb"] = "schroeder_reverb"
    decay_seconds: Annotated[float, Field(ge=0.05, le=60)] = 1.5  # to fall by 60 dB
    mix: Share = 0.3


class _FileSettings(Settings):
    path: str = ""

    @model_validator(mode="after")
    def _has_a_path(self) -> Self:
        if not self.path:
            raise ValueError("this effect plays a file. Name it as `path`")
        return self


class ConvolutionReverbSettings(_FileSettings):
    effect: Literal["convolution_reverb"] = "convolution_reverb"
    mix: Share = 1.0


class ModelEffectSettings(_FileSettings):
    effect: Literal["model"] = "model"
    knobs: dict[str, float | str] = Field(default_factory=dict)


class UniversalComb(Settings):
    """Its delay sweeps from `delay_ms` to `delay_ms + depth_ms`. The effects differ only in defaults."""

    blend: Gain
    feedforward: Gain
    feedback: Feedback = 0.0
    delay_ms: SweepMs = 0.0
    depth_ms: SweepMs
    rate_hz: RateHz


class VibratoSettings(UniversalComb):
    effect: Literal["vibrato"] = "vibrato"
    blend: Gain = 0.0
    feedforward: Gain = 1.0
    depth_ms: SweepMs = 1.0
    rate_hz: RateHz = 5.0


class FlangerSettings(UniversalComb):
    effect: Literal["flanger"] = "flanger"
    blend: Gain = 0.7
    feedforward: Gain = 0.7
    feedback: Feedback = 0.7
    depth_ms: SweepMs = 2.0
    rate_hz: RateHz = 1.0


class ChorusSettings(UniversalComb):
    effect: Literal["chorus"] = "chorus"
    blend: Gain = 0.7
    feedforward: Gain = 0.7
    delay_ms: SweepMs = 15.0
    depth_ms: SweepMs = 5.0
    rate_hz: RateHz = 0.8


class TremoloSettings(Settings):
    effect: Literal["tremolo"] = "tremolo"
    depth: Share = 0.5
    rate_hz: RateHz = 5.0


class RobotSettings(Settings):
    effect: Literal["robot"] = "robot"
    pitch_hz: Annotated[float, Field(ge=20, le=1000)] = 100.0


class PedalSettings(Settings):
    """A simulated overdrive pedal."""

    effect: Literal["pedal"] = "pedal"
    drive_db: Decibels = 26.0
    tone_hz: Annotated[float, Field(ge=200, le=20_000)] = 3000.0
    level_db: Decibels = 0.0


class AmplifierSettings(Settings):
    """A simulated high-gain amplifier."""

    effect: Literal["amplifier"] = "amplifier"
    drive_db: Decibels = 36.0
    bass_db: ToneDecibels = 3.0
    middle_db: ToneDecibels = -4.0
    treble_db: ToneDecibels = 2.0
    cabinet: bool = True
    level_db: Decibels = 0.0


class InterfaceSettings(Settings):
    """A simulated audio interface. A negative latency makes the wet signal early."""

    effect: Literal["interface"] = "interface"
    latency_samples: Annotated[int, Field(ge=-10_000_000, le=10_000_000)] = 0
    noise_dbfs: Annotated[float, Field(ge=-200, le=0)] | None = None  # RMS
    seed: Annotated[int, Field(ge=0)] = 0


Effect = (
    GainSettings
    | EchoSettings
    | PlainReverbSettings
    | LowpassReverbSettings
    | SchroederReverbSettings
    | ConvolutionReverbSettings
    | VibratoSettings
    | FlangerSettings
    | ChorusSettings
    | TremoloSettings
    | RobotSettings
    | PedalSettings
    | AmplifierSettings
    | InterfaceSettings
    | ModelEffectSettings
)
EFFECTS: dict[str, type[Settings]] = {kind.model_fields["effect"].default: kind for kind in get_args(Effect)}


def _named(value: Any) -> Any:
    """A bare name stands for that effect with its defaults."""
    if isinstance(value, Settings):
        return value
    link = value if isinstance(value, dict) else {"effect": value}
    name = link.get("effect")
    if not isinstance(name, str) or name not in EFFECTS:
        cause = "the key `effect` is missing" if name is None else f"there is no effect {name!r:.60}"
        raise ValueError(f"{cause}. Choose one of {', '.join(EFFECTS)}")
    return link


EffectSettings = Annotated[Effect, Field(discriminator="effect"), BeforeValidator(_named)]


def parse_chain(value: object, where: str = "chain") -> tuple[EffectSettings, ...]:
    """A list of links, bare or under the key `chain` as in params.yaml, or a single link."""
    if isinstance(value, dict):
        value = value.get("chain", [value])
    if not isinstance(value, list | tuple) or not value:
        raise ConfigError(
            f"{where}: lists no effects. Write one a line, as in `- {{effect: echo, gain: 0.3}}`."
        )
    return tuple(
        parse(EffectSettings, link, f"{where}, link {number}")  # type: ignore[arg-type]
        for number, link in enumerate(value, 1)
    )


def referenced_files(chain: Sequence[EffectSettings]) -> list[str]:
    """The files that a chain reads, as typed."""
    return list(dict.fromkeys(link.path for link in chain if isinstance(link, _FileSettings)))
