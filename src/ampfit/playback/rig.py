"""A rig: models and impulse responses in series or side by side, with gains between them."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ampfit.audio.files import is_audio, read_audio
from ampfit.audio.signal import Samples, checked_mono
from ampfit.config.export import GearSettings
from ampfit.config.knobs import checked_setting, described
from ampfit.dsp.resampling import causal_response, delayed, resample
from ampfit.errors import AudioError, ConfigError
from ampfit.evaluation.matching import lag_samples
from ampfit.formats.base import ModelFile
from ampfit.formats.credits import Source
from ampfit.formats.load import load_any, open_model_file
from ampfit.formats.metadata import stated_gear
from ampfit.models.engine import play
from ampfit.models.family import Affine, NetworkSpec, fold
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.synth.filters import amplitude
from ampfit.training.baking_signals import own_playing

MOST_LINKS, MOST_GAIN_DB = 16, 96
_REST_SECONDS = 0.25  # in which each link settles on the idle offset of the one before
_MATCHED_SECONDS, _LONGEST_DELAY_SECONDS = 8, 0.1
_UNRELATED = 0.2  # a weaker correlation shows no timing
_NOTABLE_DB = 3


@dataclass(frozen=True)
class Link:
    """A model or its file, with a value for each of its `knobs`. `size` picks a container's member."""

    model: Model | str | os.PathLike[str]
    knobs: Mapping[str, object] = field(default_factory=dict)
    size: float = 1.0


Links: TypeAlias = Sequence[Link | Model | str | os.PathLike[str] | float]


@dataclass(frozen=True)
class _Stage:
    """A link as it is played. A blend's two sides also have an `output_gain` and a `delay`, in samples.

    `smaller` are a container's other sizes, from the smallest up, unless one size was picked.
    """

    name: str
    file: ModelFile
    model: Model
    setting: str
    input_gain_db: float
    smaller: tuple[Model, ...]
    note: str
    output_gain: float = 1.0
    delay: int = 0

    @property
    def gear(self) -> GearSettings:
        return stated_gear(self.file.metadata)

    @property
    def is_linear(self) -> bool:
        return self.model.spec.kind == "linear"

    def play(self, dry: Samples, sample_rate: int) -> Samples:
        wet = play(self.model, dry * np.float32(amplitude(self.input_gain_db)), sample_rate, self.file.is_nam)
        return delayed(wet * np.float32(self.output_gain), self.delay)


class Rig:
    """`links` play in their order, and a number among them is a gain in dB.

    With `blend`, the first two play side by side, and it is the second's share. Impulse responses may follow.
    Unless `calibrate` is false, the files' calibration levels set how hard each is driven. `notes` says, for
    people, what was adjusted.
    """

    def __init__(
        self, links: Links, blend: float | None = None, calibrate: bool = True, trust_code: bool = False
    ) -> None:
        stages, self._output_gain_db = _opened(links, trust_code)
        rates = [stage.model.sample_rate for stage in stages if not stage.is_linear]
        self.sample_rate = rates[0] if rates else stages[0].model.sample_rate
        self._stages = [_with_response_at(stage, self.sample_rate) for stage in stages]
        given = (link.model if isinstance(link, Link) else link for link in links)
        self.files = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
        self.blend = blend
        self.notes = [
            *dict.fromkeys(stage.note for stage in stages if stage.note),
            *_missing_responses(stages),
        ]
        if blend is not None:
            _check_blend(stages, blend)
        if calibrate:
            self._calibrate()
        if blend is not None:
            self._mix(blend)

    def play(self, dry: ArrayLike, sample_rate: int | None = None) -> Samples:
        """The answer to a mono signal, with its length and rate. Each file sounds as in its own player."""
        source, rate = checked_mono(dry), sample_rate or self.sample_rate
        rest = round(_REST_SECONDS * rate)
        signal = resample(np.pad(source, (rest, rate // 100)), rate, self.sample_rate)
        sides = self._stages[: 1 if self.blend is None else 2]
        with np.errstate(all="ignore"):
            signal = np.sum([side.play(signal, self.sample_rate) for side in sides], axis=0)
            for stage in self._stages[len(sides) :]:
                signal = stage.play(signal, self.sample_rate)
            signal = resample(signal * np.float32(amplitude(self._output_gain_db)), self.sample_rate, rate)
        if not np.isfinite(signal).all():
            raise AudioError(
                "The rig's output overflows. Lower its gains, or check that each model is sound."
            )
        return signal[rest : rest + len(source)]

    @property
    def models(self) -> list[Model]:
        return [stage.model for stage in self._stages]

    @property
    def sources(self) -> list[Source]:
        return [Source(each.name, each.file.metadata, each.setting, each.is_linear) for each in self._stages]

    @property
    def is_linear(self) -> bool:
        return all(stage.is_linear for stage in self._stages)

    @property
    def is_a_nam_file(self) -> bool:
        """With nothing done to it."""
        first, *others = self._stages
        return first.file.is_nam and not (others or first.input_gain_db or self._output_gain_db)

    def as_model(self) -> Model | None:
        """One filter or one network that plays the same, if there is one."""
        if self.is_linear:
            taps = sum(stage.model.spec.memory_samples(0) - 1 + stage.delay for stage in self._stages) + 1
            impulse = np.eye(1, taps, dtype=np.float32)[0]
            idle = self.play(0 * impulse)
            response = linear_model(self.play(impulse) - idle, self.sample_rate)
            return replace(response, weights={**response.weights, "bias": idle[-1:]})
        return self._with_gains(self._stages[0].model)

    def smaller_sizes(self) -> list[Model]:
        """As `as_model`, for each other size of a container, from the smallest up."""
        return list(filter(None, map(self._with_gains, self._stages[0].smaller)))

    def _with_gains(self, model: Model) -> Model | None:
        first, *others = self._stages
        if others or not isinstance(model.spec, NetworkSpec):
            return None
        gains = Affine(amplitude(first.input_gain_db)), Affine(amplitude(self._output_gain_db))
        return Model(*fold(model.spec, model.weights, *gains), self.sample_rate)

    def _calibrate(self) -> None:
        """Each model gets the voltage that its device would: from the one before, or from the same guitar."""
        numbers = [number for number, stage in enumerate(self._stages) if not stage.is_linear]
        for before, after in ((self._stages[a], b) for a, b in pairwise(numbers)):
            stage, is_series = self._stages[after], self.blend is None
            sent = before.gear.output_level_dbu if is_series else before.gear.input_level_dbu
            expected = stage.gear.input_level_dbu
            if sent is not None and expected is not None:
                self._stages[after] = replace(stage, input_gain_db=stage.input_gain_db + sent - expected)
                how = f"{before.name} drives it" if is_series else f"one guitar drives it and {before.name}"
                self.notes.append(
                    f"By their calibration levels, {stage.name} gets {sent - expected:+.1f} dB, so that "
                    f"{how} as in hardware."
                )
            elif is_series:
                self.notes.append(
                    f"{before.name if sent is None else stage.name} has no calibration level, so "
                    f"{before.name} drives {stage.name} at the files' own levels."
                )

    def _mix(self, share: float) -> None:
        """The earlier side waits for the later, by whole samples. The second may be inverted."""
        (first, second), rate = self._stages[:2], self.sample_rate
        # Driven models can agree on noise in one polarity, and on a guitar in the other.
        dry = own_playing(_MATCHED_SECONDS, rate)
        a, b = (stage.play(dry, rate) for stage in (first, second))
        for stage, wet in ((first, a), (second, b)):
            if not 0 < wet.std() < math.inf:
                raise AudioError(f"{stage.name}: is silent or overflows here. Check its knobs and its gain.")
        level_db = 20 * math.log10(b.std() / a.std())
        a, b = ((wet - wet.mean()) / wet.std() for wet in (a, b))
        late = round(lag_samples([a], [b], round(_LONGEST_DELAY_SECONDS * rate)))
        correlation = float(np.mean(a * np.roll(b, -late)))
        if abs(correlation) < _UNRELATED:
            late, correlation = 0, 1.0
            said = "They are too unlike to match in time or polarity, so they are mixed as they are."
        else:
            waiting = f"{(first if late > 0 else second).name} is delayed by {abs(late)} sample"
            timing = f"{waiting}{'s' * (abs(late) > 1)} ({1000 * abs(late) / rate:.2f} ms)"
            polarity = f"{second.name} is inverted" if correlation < 0 else "neither is inverted"
            said = f"To match them in time and polarity, {timing if late else 'neither is delayed'}, and "
            said += f"{polarity}."
        if abs(level_db) >= _NOTABLE_DB:
            # A gain before a driven model changes its tone, and hardly its level.
            even = share / (share + (1 - share) * amplitude(level_db))
            said += (
                f" {second.name} is about {abs(level_db):.0f} dB {'louder' if level_db > 0 else 'quieter'}"
            )
            said += f": a blend of {even:.2g} makes up for that." if 0 < share < 1 else "."
        self.notes.append(f"{1 - share:.0%} of {first.name} and {share:.0%} of {second.name}. {said}")
        self._stages[:2] = (
            replace(first, output_gain=1 - share, delay=max(late, 0)),
            replace(second, output_gain=math.copysign(share, correlation), delay=max(-late, 0)),
        )


def _opened(links: Links, trust_code: bool) -> tuple[list[_Stage], float]:
    """The stages, and the gain after the last."""
    if not isinstance(links, Sequence) or isinstance(links, str):
        raise ConfigError(f"links is {links!r:.60}. Pass a list such as ['pedal.nam', -6, 'amp.nam'].")
    if not 0 < sum(not isinstance(link, Real) for link in links) <= MOST_LINKS:
        raise ConfigError(f"A rig has from 1 to {MOST_LINKS} models and impulse responses. Name their files.")
    stages, gain_db = list[_Stage](), 0.0
    for link in links:
        if isinstance(link, Real):
            if not abs(gain_db := gain_db + float(link)) <= MOST_GAIN_DB:
                raise ConfigError(f"A gain is {gain_db:g} dB. Keep it within {MOST_GAIN_DB} dB of 0.")
        else:
            stages.append(_stage(link, gain_db, f"link {len(stages) + 1}", trust_code))
            gain_db = 0.0
    return stages, gain_db


def _stage(given: object, gain_db: float, name: str, trust_code: bool) -> _Stage:
    link = Link(given) if isinstance(given, Model | str | os.PathLike) else given
    if not (isinstance(link, Link) and 0 <= link.size <= 1):
        raise ConfigError(f"{name} is {given!r:.60}. Pass a path, a model, a gain, or a Link of size 0 to 1.")
    smaller, note = tuple[Model, ...](), ""
    if isinstance(link.model, Model):
        file = ModelFile(link.model)
    else:
        path = Path(link.model)
        file, places = open_model_file(path, link.size, trust_code), path.absolute().parts
        # In a workspace, many captures have a model of the same name.
        name = "/".join(places[-2:]) if path.is_dir() and places[-3:-2] == ("models",) else places[-1]
        if link.size == 1:
            smaller = tuple(load_any(path, (n + 0.5) / file.sizes, trust_code) for n in range(file.sizes - 1))
        if path.is_file() and is_audio(path) and np.ptp(read_audio(path)[0], axis=1).any():
            note = f"The channels of {name} differ, and a rig is mono, so only the first (the left) is used."
    try:
        setting = checked_setting(file.model.knobs, link.knobs, how="with --knob, or in Python in a Link")
    except ConfigError as error:
        raise ConfigError(f"{name}: {error}") from None
    model = replace(file.model.at(setting), match=None)  # a rig has no use for the timing of a capture
    while len(model.members()) == 1:
        (model,) = model.members()
    return _Stage(name, file, model, described(setting, file.model.knobs), gain_db, smaller, note)


def _with_response_at(stage: _Stage, sample_rate: int) -> _Stage:
    if not stage.is_linear:
        return stage
    weights = stage.model.weights
    model = linear_model(
        causal_response(weights["response"], stage.model.sample_rate, sample_rate), sample_rate
    )
    return replace(stage, model=replace(model, weights={**model.weights, "bias": weights["bias"]}))


def _missing_responses(stages: Sequence[_Stage]) -> list[str]:
    notes = []
    for number, stage in enumerate(stages):
        neighbours = stages[:number] if stage.file.response_place == "before" else stages[number + 1 :]
        if (place := stage.file.response_place) and not any(each.is_linear for each in neighbours):
            notes.append(f"{stage.name} is only a part of a model: put its impulse response {place} it.")
    return notes


def _check_blend(stages: Sequence[_Stage], share: float) -> None:
    if not (isinstance(share, Real) and 0 <= share <= 1):
        raise ConfigError(
            f"The blend is {share!r:.40}. Give the second model's share, from 0 to 1, as in 0.3."
        )
    if len(stages) < 2 or not all(stage.is_linear for stage in stages[2:]):
        raise ConfigError(
            "A blend is of two models, which only impulse responses may follow. For a larger rig, bake each "
            "side by itself first."
        )
