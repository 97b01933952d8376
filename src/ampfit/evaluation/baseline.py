"""The best linear filter, which every network must beat. With knobs, each setting has a filter of its own."""

from dataclasses import replace

import numpy as np

from ampfit.analysis.fir import SHORTEST_TAPS, fit_best_fir, fit_fir
from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.evaluation.knobs.settings import by_setting, distance
from ampfit.evaluation.metrics import energy, energy_ratio, esr
from ampfit.models.engine import play_part
from ampfit.models.linear import linear_model

_LONGER_TAPS = (512, 2048, 8192)  # few, since there may be hundreds of settings
_HELD_BACK = 0.2


def linear_baseline(parts: Parts) -> dict[str, float]:
    """The keys start with `baseline_`, to be merged into the metrics of every model of the capture."""
    if parts.knobs:
        return _at_each_setting(parts)
    response = fit_best_fir(parts.train, parts.validation, parts.sample_rate)
    model = linear_model(response, parts.sample_rate)

    def score(part: Part) -> float:
        return esr(joined_wet(part), play_part(model, part, parts.sample_rate))

    return {
        "baseline_esr": score(parts.test),
        "baseline_validation_esr": score(parts.validation),
        "baseline_taps": len(response),
    }


def _at_each_setting(parts: Parts) -> dict[str, float]:
    recorded, rate = by_setting(parts), parts.sample_rate
    trained = [each for each in recorded if each.parts.train]
    errors, taps = {"test": 0.0, "validation": 0.0}, 0
    for each in recorded:
        if each.parts.test or each.parts.validation:
            gaps = (distance(parts.knobs, each.setting, other.setting) for other in trained)
            response = _filter((each if each.parts.train else trained[int(np.argmin([*gaps]))]).parts)
            model, taps = linear_model(response, rate), max(taps, len(response))
            for name in errors:
                if part := getattr(each.parts, name):
                    errors[name] += energy(joined_wet(part) - play_part(model, part, rate))
    test, validation = (
        energy_ratio(error, energy(joined_wet(getattr(parts, name)))) for name, error in errors.items()
    )
    return {"baseline_esr": test, "baseline_validation_esr": validation, "baseline_taps": taps}


def _filter(parts: Parts) -> Samples:
    """A setting without validation audio holds back the end of its longest training segment."""
    train, validation = parts.train, parts.validation
    if not validation:
        *others, last = sorted(train, key=lambda segment: len(segment.dry))
        cut = round((1 - _HELD_BACK) * len(last.dry))
        train = (*others, replace(last, dry=last.dry[:cut], wet=last.wet[:cut]))
        validation = (last.excerpt(cut, len(last.dry), lead_in_samples=cut),)
    longest = sum(len(segment.dry) for segment in train) // 4
    lengths = [SHORTEST_TAPS, *(taps for taps in _LONGER_TAPS if taps <= longest)]
    return fit_fir(train, validation, parts.sample_rate, lengths)
