"""Matching a model from elsewhere to a capture: in timing, level and polarity.

Alignment takes the latency out of a capture and leaves a margin, and every trainer leaves a different
one. So even the file that made a recording is some samples early or late against it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.knobs import fits_knobs
from ampfit.dsp.resampling import DELAY_REACH, delayed
from ampfit.evaluation.metrics import energy, esr
from ampfit.models.composite import combine
from ampfit.models.engine import play_part
from ampfit.models.family import Affine, NetworkSpec, fold
from ampfit.models.linear import linear_model
from ampfit.models.model import Match, Model

_EXCERPTS, _EXCERPT_SECONDS, _LONGEST_DELAY_SECONDS = 10, 3, 1
_LEAST_IMPROVEMENT = 1.02  # a finer delay, or a gain, must lower the error by this factor
_UNRELATED_ESR, _SAME_DEVICE_ESR = 0.9, 0.25  # once matched
_NOTABLE_DB = 0.5
_LEAST_OFFSET_ESR = 1e-5


def matched(model: Model, parts: Parts) -> Model:
    """The model with its `match` to the capture, which is measured on the training part alone."""
    model, rate = replace(model, match=None), parts.sample_rate
    if model.knobs and not fits_knobs(model.knobs, parts.knobs):
        return model
    excerpts = _loudest_excerpts(parts.train, rate)
    wets, outputs = [each.wet for each in excerpts], [play_part(model, (each,), rate) for each in excerpts]
    if not (0 < float(np.concatenate(outputs).std()) < math.inf and joined_wet(excerpts).std()):
        return model
    wets, outputs = ([signal - signal.mean() for signal in signals] for signals in (wets, outputs))
    delay = lag_samples(wets, outputs, _LONGEST_DELAY_SECONDS * rate)
    edge = _edge(delay)

    def inside(signals: Iterable[Samples]) -> Samples:
        return np.concatenate([signal[edge : len(signal) - edge] for signal in signals])

    def match_at(delay_samples: float) -> Match:
        y, x = inside(wets), inside(delayed(each, -delay_samples) for each in outputs)
        if not (x.any() and y.any()):
            return Match(esr=1)
        gain = float(x.astype(np.float64) @ y) / energy(x)
        if esr(y, x) <= _LEAST_IMPROVEMENT * esr(y, np.float32(gain) * x):
            gain = 1.0
        level_db, error = 10 * math.log10(energy(x) / energy(y)), esr(y, np.float32(gain) * x)
        return Match(delay_seconds=delay_samples / rate, gain=gain, level_db=level_db, esr=error)

    candidates = [match_at(each) for each in (0, round(delay), delay)]
    least = min(each.esr for each in candidates)
    if least > _UNRELATED_ESR:
        return replace(model, match=Match(level_db=candidates[0].level_db, esr=least))
    return replace(
        model, match=next(each for each in candidates if each.esr <= _LEAST_IMPROVEMENT * least + 1e-6)
    )


def constant_offset(model: Model, parts: Parts) -> float:
    """A matched model's offset from the training part, or 0 if that is negligible.

    A capture loses its own offset on the way in, and players filter a model's out.
    """
    if not model.match:
        return 0.0
    excerpts = _loudest_excerpts(parts.train, parts.sample_rate)
    error = play_part(model, excerpts, parts.sample_rate) - joined_wet(excerpts) / model.match.gain
    offset = float(error.mean(dtype=np.float64))
    least = max((_LEAST_IMPROVEMENT - 1) * error.var(), _LEAST_OFFSET_ESR * joined_wet(excerpts).var())
    return offset if offset**2 > least else 0.0


def _loudest_excerpts(part: Part, sample_rate: int) -> Part:
    length = _EXCERPT_SECONDS * sample_rate
    excerpts = [
        segment.excerpt(start, start + length, sample_rate)
        for segment in part
        for start in range(0, len(segment.dry), length)
    ]
    return tuple(sorted(excerpts, key=lambda each: -len(each.wet) * float(each.wet.var()))[:_EXCERPTS])


def _edge(delay_samples: float) -> int:
    """The samples at each end of a signal that shifting it spoils."""
    return math.ceil(abs(delay_samples)) + DELAY_REACH * (delay_samples != round(delay_samples))


def lag_samples(wets: list[Samples], outputs: list[Samples], longest: int) -> float:
    """How late the outputs are: the peak of their cross-correlation with the wet audio, of either sign."""
    size = 1 << (max(map(len, wets)) + longest).bit_length()
    spectrum = np.zeros(size // 2 + 1, complex)
    for wet, output in zip(wets, outputs, strict=True):
        spectrum += np.fft.rfft(output, size) * np.fft.rfft(wet, size).conj()
    lags = np.arange(-longest, longest + 1)
    delay = float(lags[np.abs(np.fft.irfft(spectrum)[lags]).argmax()])
    radians = 2 * np.pi * np.fft.rfftfreq(size)
    for _ in range(5):  # Newton's method finds the peak between samples
        turned = spectrum * np.exp(1j * radians * delay)
        delay -= float(np.clip((radians @ turned.imag) / (radians**2 @ turned.real), -0.5, 0.5))
    return delay


def is_of_the_device(model: Model) -> bool:
    return bool(model.match and model.match.esr < _SAME_DEVICE_ESR)


def as_teacher(model: Model) -> Model:
    """A matched model of this device at the capture's level and polarity. Any other stays as it is."""
    if not (model.match and is_of_the_device(model)) or model.match.gain == 1:
        return model
    gain = linear_model(np.array([model.match.gain], np.float32), model.sample_rate)
    return replace(combine("series", model, gain), match=model.match.model_copy(update={"gain": 1.0}))


def as_warm_start(model: Model, parts: Parts) -> tuple[Model, Parts, Match | None]:
    """The model to start from, the parts to train on, and the `match` that the trained model must carry.

    A network cannot take a delay into its weights, so the wet audio is moved to its timing. Another device's
    timing means nothing, and could put the wet audio before the dry.
    """
    match, start = model.match, replace(model, match=None)
    if not (match and is_of_the_device(model)):
        return start, parts, None
    # Players fix the sign or the level of a skip path, so a network with one keeps its own.
    if isinstance(model.spec, NetworkSpec) and not any(getattr(s, "skip_gain", 0) for s in model.spec.walk()):
        start = Model(*fold(model.spec, model.weights, Affine(), Affine(match.gain)), model.sample_rate)
    if not (delay := match.delay_samples(parts.sample_rate)):
        return start, parts, None

    def moved(part: Part) -> Part:
        edge, segments = _edge(delay), (replace(each, wet=delayed(each.wet, delay)) for each in part)
        long_enough = (each for each in segments if len(each.wet) > 2 * edge)
        return tuple(each.excerpt(edge, -edge, parts.sample_rate) for each in long_enough)

    parts = replace(parts, train=moved(parts.train), validation=moved(parts.validation))
    return start, parts, Match(delay_seconds=match.delay_seconds)


def match_metrics(match: Match, sample_rate: int) -> dict[str, float]:
    return {
        "match_delay_samples": match.delay_samples(sample_rate),
        "match_delay_ms": 1000 * match.delay_seconds,
        "match_level_db": match.level_db,
        "match_gain": match.gain,
        "match_training_esr": match.esr,
    }


def differences(metrics: Mapping[str, float]) -> list[str]:
    """Which of its level and polarity differ from the device's, by a run's metrics."""
    found = {
        "level": abs(metrics.get("match_level_db", 0)) >= _NOTABLE_DB,
        "polarity": metrics.get("match_gain", 1) < 0,
    }
    return [name for name, differs in found.items() if differs]


def described_match(name: str, metrics: Mapping[str, float]) -> str:
    """From `match_metrics`, and `matched_esr` and `match_offset` if they are known."""
    delay, level_db = metrics["match_delay_samples"], metrics["match_level_db"]
    text = f"{name} is in time with this capture."
    if metrics["match_training_esr"] > _UNRELATED_ESR:
        text = f"{name} does not sound like this capture at any delay."
    elif delay:
        amount = f"{round(abs(delay), 2):g} sample{'s' * (abs(delay) != 1)}"
        side = f"({abs(metrics['match_delay_ms']):.2f} ms) {'late' if delay > 0 else 'early'}"
        text = f"{name} plays {amount} {side} against this capture, and that is corrected."
    if offset := metrics.get("match_offset"):
        text += f" Its constant offset of {offset:+.2g} is left out of its ESR."
    words = {
        "level": f"{abs(level_db):.1f} dB {'louder' if level_db > 0 else 'quieter'} than the device",
        "polarity": "inverted",
    }
    if differing := differences(metrics):
        text += f" It is {', and '.join(words[each] for each in differing)}."
        if "matched_esr" in metrics:
            text += (
                f" Its test ESR of {metrics['esr']:.3g} includes that; with the {' and '.join(differing)} "
                f"matched, it is {metrics['matched_esr']:.3g}."
            )
    return text
