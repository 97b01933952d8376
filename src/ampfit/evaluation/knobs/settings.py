"""A capture with knobs, setting by setting: its audio at each, and a model's error there."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from ampfit.audio.parts import Part, Parts, Segment, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting, Value, travel
from ampfit.evaluation.metrics import block_energies, energy, energy_ratio, esr, ratio_db
from ampfit.models.engine import play_part
from ampfit.models.model import Model

_SILENT_DB = -50  # under the loudest setting, as with a volume knob at 0: what is left is mostly noise
_SAMPLED_SECONDS = 2.0
_LEAD_IN_SECONDS = 0.3
_STEP_SECONDS = 0.1
_LOUDNESS_EXPONENT = 0.3  # Stevens's law, so that one hard strum does not outweigh a phrase


@dataclass(frozen=True)
class Recorded:
    """All the audio at one setting. `gain_db` is the wet level over the dry, from the loudest setting's."""

    setting: Setting
    parts: Parts
    gain_db: float

    @property
    def is_silent(self) -> bool:
        return self.gain_db < _SILENT_DB

    @property
    def least_seen(self) -> tuple[str, Part]:
        """The name and the audio of its most held-out part."""
        names = ("left_out", "test", "validation", "train")
        return next((name, part) for name in names if (part := getattr(self.parts, name)))


class SettingScore(TypedDict):
    """`part` is where it was measured: test or left_out, or validation or train for want of test audio."""

    setting: dict[str, Value]
    part: str
    seconds: float
    esr: float
    is_silent: bool


def by_setting(parts: Parts) -> list[Recorded]:
    """In the order of the knobs' values."""
    groups: dict[tuple[Value, ...], dict[str, list[Segment]]] = {}
    for name in ("train", "validation", "test", "left_out"):
        for segment in getattr(parts, name):
            if len(segment.dry):
                values = tuple(segment.setting[knob.name] for knob in parts.knobs)
                groups.setdefault(values, {}).setdefault(name, []).append(segment)
    found, empty = [], Parts(parts.sample_rate, (), (), (), parts.knobs)
    for values, group in sorted(groups.items()):
        segments = [segment for part in group.values() for segment in part]
        wet = sum(energy(s.wet - s.wet.mean()) for s in segments)
        gain_db = ratio_db(wet, sum(energy(s.dry) for s in segments))
        own = replace(empty, **{name: tuple(part) for name, part in group.items()})  # type: ignore[arg-type]
        found.append(Recorded(dict(zip((k.name for k in parts.knobs), values, strict=True)), own, gain_db))
    loudest = max(each.gain_db for each in found)
    return [replace(each, gain_db=each.gain_db - loudest) for each in found]


def snapshot(model: Model, setting: Setting) -> Model:
    """A model without knobs sounds the same at every setting."""
    return model.at(setting) if model.knobs else model


def distance(knobs: Sequence[Knob], one: Setting, other: Setting) -> float:
    """A knob's whole travel counts as 1."""
    return math.dist(travel(knobs, one), travel(knobs, other))


def far_apart(recorded: Sequence[Recorded], count: int) -> list[Recorded]:
    """The loudest that is not silent, and then each time the farthest from those already chosen."""
    rest = sorted([r for r in recorded if not r.is_silent] or recorded, key=lambda each: -each.gain_db)
    chosen: list[Recorded] = []
    while rest and len(chosen) < count:
        gaps = [
            min((distance(each.parts.knobs, each.setting, c.setting) for c in chosen), default=0)
            for each in rest
        ]
        chosen.append(rest.pop(int(np.argmax(gaps))))
    return chosen


def spans(part: Part) -> Iterator[tuple[Segment, slice]]:
    """Each segment, and its place in the joined part."""
    start = 0
    for segment in part:
        yield segment, slice(start, start := start + len(segment.dry))


def busiest(dry: Samples, sample_rate: int, length: int) -> slice:
    """The stretch with the most playing, judged on the dry signal alone."""
    step = round(_STEP_SECONDS * sample_rate)
    if len(dry) <= length:
        return slice(0, len(dry))
    loudness = block_energies(dry, step) ** _LOUDNESS_EXPONENT
    sums = np.convolve(loudness, np.ones(max(length // step, 1)), "valid")
    start = min(int(sums.argmax()) * step, len(dry) - length)
    return slice(start, start + length)


def sampled(part: Part, sample_rate: int) -> Part:
    """A few seconds of its busiest playing, none of it twice. The same dry audio gives the same sample."""
    room, lead_in = round(_SAMPLED_SECONDS * sample_rate), round(_LEAD_IN_SECONDS * sample_rate)
    chosen, seen = [], set()
    for segment in sorted(part, key=lambda segment: -energy(segment.dry)):
        if room > 0 and (mark := (len(segment.dry), energy(segment.dry))) not in seen:
            seen.add(mark)
            span = busiest(segment.dry, sample_rate, room)
            chosen.append(segment.excerpt(span.start, span.stop, lead_in))
            room -= span.stop - span.start
    return tuple(chosen)


def score_settings(
    model: Model, recorded: Sequence[Recorded], tested: Part, predicted: Samples
) -> list[SettingScore]:
    """`predicted` is the model's output for `tested`, which is the test part and the left-out one."""
    errors = {id(segment): energy(segment.wet - predicted[span]) for segment, span in spans(tested)}
    scores = []
    for each in recorded:
        (name, part), rate = each.least_seen, each.parts.sample_rate
        if name in ("test", "left_out"):
            error = energy_ratio(sum(errors[id(s)] for s in part), sum(energy(s.wet) for s in part))
        else:
            part = sampled(part, rate)
            error = esr(joined_wet(part), play_part(model, part, rate))
        seconds = sum(len(segment.dry) for segment in part) / rate
        scores.append(
            SettingScore(
                setting=dict(each.setting), part=name, seconds=seconds, esr=error, is_silent=each.is_silent
            )
        )
    return scores


def setting_metrics(scores: Sequence[SettingScore]) -> dict[str, float]:
    """The worst is among those with test audio. A silent setting has no signal to measure an error by."""
    left_out = sum(score["part"] == "left_out" for score in scores)
    metrics: dict[str, float] = {"trained_settings": len(scores) - left_out, "left_out_settings": left_out}
    for part, name in (("test", "worst_setting_esr"), ("left_out", "worst_left_out_esr")):
        if errors := [s["esr"] for s in scores if s["part"] == part and not s["is_silent"]]:
            metrics[name] = max(errors)
    return metrics | {"tested_settings": sum(score["part"] == "test" for score in scores)}
