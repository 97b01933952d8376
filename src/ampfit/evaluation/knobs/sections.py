"""A model's members in signal order, as curves: a drive section's response and transfer, and a filter's."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from ampfit.audio.parts import Parts, joined_dry
from ampfit.config.knobs import Value, middle
from ampfit.evaluation.knobs.curves import Curve, even_steps
from ampfit.evaluation.knobs.settings import sampled
from ampfit.evaluation.responses import dry_peak, level_sweep, small_signal, stored, sweep_amplitudes
from ampfit.models.engine import play
from ampfit.models.model import Model

TONES_HZ, TURNED_TONE_HZ = (100, 400, 1600), 400


class Transfer(TypedDict):
    tone_hz: int
    highs: Curve
    lows: Curve


class Reading(TypedDict):
    """A filter has no transfers."""

    gain_db: Curve
    transfers: list[Transfer]


class Turn(TypedDict):
    name: str
    values: list[Value]
    readings: list[Reading]


class Section(TypedDict):
    """`middle` is read with every knob in the middle. `turns` has the knobs that move this section."""

    kind: str
    hertz: Curve
    amplitudes: Curve
    middle: Reading
    turns: list[Turn]


def sections(model: Model, parts: Parts) -> list[Section]:
    """Of a model with knobs, or with a cascade in its series."""
    centre = middle(model.knobs)
    members = _in_series(model.at(centre))
    if not (model.knobs or any(member.spec.kind == "cascade" for member in members)):
        return []
    turned = [
        (knob, [_in_series(model.at(centre | {knob.name: value})) for value in even_steps(knob)])
        for knob in model.knobs
    ]
    found, signal = [], joined_dry(sampled(parts.test, parts.sample_rate))
    peak = dry_peak(parts)
    for index, member in enumerate(members):
        turns = [
            Turn(
                name=knob.name,
                values=even_steps(knob),
                readings=[_read(snapshot[index], peak, [TURNED_TONE_HZ])[1] for snapshot in snapshots],
            )
            for knob, snapshots in turned
            if any(_differ(snapshot[index], member) for snapshot in snapshots)
        ]
        hertz, reading = _read(member, peak, TONES_HZ)
        amplitudes = stored(sweep_amplitudes(peak))
        found.append(
            Section(kind=member.spec.kind, hertz=hertz, amplitudes=amplitudes, middle=reading, turns=turns)
        )
        signal = play(member, signal, parts.sample_rate)
        peak = float(np.abs(signal).max()) or peak
    return found


def _in_series(model: Model) -> list[Model]:
    if model.spec.kind != "series":
        return [model]
    return [each for member in model.members() for each in _in_series(member)]


def _differ(one: Model, other: Model) -> bool:
    return any(
        not np.array_equal(weight, other.weights.get(name, [])) for name, weight in one.weights.items()
    )


def _read(member: Model, peak: float, tones_hz: Sequence[int]) -> tuple[Curve, Reading]:
    hertz, gain_db = small_signal(member, peak)
    tones = [] if member.spec.kind == "linear" else [hz for hz in tones_hz if hz < member.sample_rate / 2]
    sweeps = {hz: level_sweep(member, peak, hz) for hz in tones}
    transfers = [Transfer(tone_hz=hz, highs=stored(x.highs), lows=stored(x.lows)) for hz, x in sweeps.items()]
    return stored(hertz), Reading(gain_db=stored(gain_db), transfers=transfers)
