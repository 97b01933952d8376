"""What each knob does to a model's sound, and to the device's where that was recorded.

Spectra are of real playing through snapshots, so they hold for any family, and include the distortion.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from ampfit.audio.parts import Part, Parts, joined_dry, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting, Value, middle
from ampfit.dsp.filters import faded
from ampfit.evaluation.knobs.settings import Recorded, sampled, spans
from ampfit.evaluation.metrics import Floats
from ampfit.evaluation.responses import decibels, dry_peak, level_sweep, stored, sweep_amplitudes
from ampfit.models.engine import play_part
from ampfit.models.model import Model

TONE_HZ = 200

_STEPS, _MOST_RECORDED_STEPS = 5, 7
_NEAR_THE_MIDDLE = 0.2  # of a knob's travel
_CENTRES_HZ = 1000 * 2 ** (np.arange(-22, 23) / 6)  # of third octaves that overlap by half
_AUDIBLE_DB = 60  # under the strongest band
_DRIVE_DB = 2.0

Curve = list[float | None]


class KnobStep(TypedDict):
    """Spectra are in dB from the model's with this knob in the middle. `device_db` may be empty."""

    value: Value
    model_db: Curve
    device_db: Curve
    device_part: str
    level_dbfs: Curve
    distortion: Curve


class KnobCurves(TypedDict):
    name: str
    others: dict[str, Value]
    hertz: Curve
    input_dbfs: Curve
    changes_drive: bool
    steps: list[KnobStep]


def even_steps(knob: Knob) -> list[Value]:
    return list(knob.positions or np.linspace(knob.low, knob.high, _STEPS).tolist())


def knob_curves(model: Model, parts: Parts, recorded: Sequence[Recorded]) -> list[KnobCurves]:
    peak, turning = dry_peak(parts), [knob for knob in parts.knobs if knob.width and model.knobs]
    return [_of_knob(model, knob, parts, recorded, peak) for knob in turning]


def _of_knob(model: Model, knob: Knob, parts: Parts, recorded: Sequence[Recorded], peak: float) -> KnobCurves:
    rate, line = parts.sample_rate, _recorded_line(parts.knobs, knob, recorded)
    anchor = next(iter(line.values())).setting if line else middle(parts.knobs)
    others = {name: value for name, value in anchor.items() if name != knob.name}
    centre, hertz = model.at({**others, knob.name: knob.middle}), _CENTRES_HZ[rate * 0.44 > _CENTRES_HZ]
    references: dict[bytes, Floats] = {}

    def change(signal: Samples, part: Part) -> Curve:
        if (key := joined_dry(part).tobytes()) not in references:
            levels = _band_levels(play_part(centre, part, rate), part, rate, hertz)
            references[key] = np.where(levels > levels.max() - _AUDIBLE_DB, levels, np.nan)
        return stored(_band_levels(signal, part, rate, hertz) - references[key])

    # Where the takes share their dry audio, the model then plays just what the device played.
    playing = sampled(tuple(s for each in line.values() for s in each.parts.test) or parts.test, rate)
    steps, shapes = [], []
    for value in _values(knob, list(line)):
        turned = model.at({**others, knob.name: value})
        name, part = line[value].least_seen if value in line else ("", ())
        recorded_part, sweep = sampled(part, rate), level_sweep(turned, peak, TONE_HZ)
        steps.append(
            KnobStep(
                value=value,
                model_db=change(play_part(turned, playing, rate), playing),
                device_db=change(joined_wet(recorded_part), recorded_part) if recorded_part else [],
                device_part=name,
                level_dbfs=stored(sweep.level_dbfs),
                distortion=stored(sweep.distortion),
            )
        )
        # A filter or a gain after the clipping shifts this curve. Only a change of drive bends it.
        shapes.append(sweep.fundamental_dbfs)
    audible = np.array([s - s.mean() for s in shapes if s.max() > np.max(shapes) - _AUDIBLE_DB / 2])
    return KnobCurves(
        name=knob.name,
        others=others,
        hertz=stored(hertz),
        input_dbfs=stored(decibels(sweep_amplitudes(peak) ** 2 / 2)),
        changes_drive=bool(np.ptp(audible, axis=0).max() > _DRIVE_DB),
        steps=steps,
    )


def _band_levels(signal: Samples, part: Part, sample_rate: int, hertz: Floats) -> Floats:
    pieces = [faded(signal[span] - signal[span].mean(), sample_rate) for _, span in spans(part)]
    size = max(len(signal), sample_rate)
    power = np.abs(np.fft.rfft(np.concatenate(pieces).astype(np.float64), size)) ** 2
    edges = np.round(np.outer(hertz, [2 ** (-1 / 6), 2 ** (1 / 6)]) * size / sample_rate).astype(int)
    return decibels(np.array([power[low:high].sum() for low, high in edges]))


def _recorded_line(knobs: Sequence[Knob], knob: Knob, recorded: Sequence[Recorded]) -> dict[Value, Recorded]:
    """The most settings that differ only in this knob, with the others near the middle. At least two."""
    others = [other for other in knobs if other != knob]

    def is_central(setting: Setting) -> bool:
        turning = (other for other in others if not other.positions)
        return all(abs(t - 0.5) <= _NEAR_THE_MIDDLE for k in turning for t in k.travel(setting[k.name]))

    lines: dict[tuple[Value, ...], dict[Value, Recorded]] = {}
    for each in recorded:
        if is_central(each.setting):
            lines.setdefault(tuple(each.setting[k.name] for k in others), {})[each.setting[knob.name]] = each
    return max((line for line in lines.values() if len(line) > 1), key=len, default={})


def _values(knob: Knob, recorded: list[Value]) -> list[Value]:
    """Recorded values, and even steps where none of those is near."""
    if knob.positions:
        return even_steps(knob)
    kept = np.linspace(0, len(recorded) - 1, min(len(recorded), _MOST_RECORDED_STEPS)).round().astype(int)
    values, reach = [float(recorded[index]) for index in kept], (knob.high - knob.low) / (2 * _STEPS - 2)
    extra = [step for step in map(float, even_steps(knob)) if all(abs(step - v) > reach for v in values)]
    return [*sorted(values + extra)]
