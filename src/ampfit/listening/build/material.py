"""Which captures, models and passages go into a test, and what had to be left out."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.config.survey import SurveySettings
from ampfit.evaluation.ranking import Row, rank
from ampfit.listening.build.stimuli import Stimuli, is_audible, matched_clips
from ampfit.listening.key import REAL, CaptureFacts, ModelFacts

SHORTEST_SECONDS = 1.0
_COMFORTABLE_SECONDS = 4.0  # passages beyond the needed ones may not cut any below this
_FRAMES_A_SECOND = 50
_PLAYING_WITHIN_DB = 35
_SILENCE_DBFS = -70
_LONGEST_RESTS_SECONDS = (1.0, 4.0)  # the second only for playing too sparse for the first

PassageSpan = tuple[int, int]

_MODELS_BY_DEFAULT = 4


@dataclass(frozen=True)
class SurveyCapture:
    """One capture's test part, and each model's prediction of it."""

    name: str
    sample_rate: int
    dry: Samples
    wet: Samples
    predictions: Mapping[str, Samples]
    joins: Sequence[int] = ()  # samples at which a new take starts
    metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    run_keys: Mapping[str, str] = field(default_factory=dict)
    simulated: bool = False
    is_demonstration: bool = False
    settings: Sequence[str] = ()  # of the knobs, from the start and from each join


def find_passages(
    dry: Samples, sample_rate: int, joins: Sequence[int], *, seconds: float, needed: int, wanted: int
) -> list[slice]:
    """Up to `wanted` passages, longest first, that share no sample and cross no join or long rest."""
    frame = max(1, sample_rate // _FRAMES_A_SECOND)
    for rest_seconds in _LONGEST_RESTS_SECONDS:
        phrases = _phrases(dry, frame, joins, round(rest_seconds * sample_rate))
        passages = _most_passages(phrases, sample_rate, seconds, needed, wanted)
        if len(passages) >= needed:
            break
    return passages


def _most_passages(
    phrases: list[PassageSpan], sample_rate: int, seconds: float, needed: int, wanted: int
) -> list[slice]:
    longest = int(seconds * sample_rate)
    for count in range(wanted, 0, -1):
        floor_seconds = SHORTEST_SECONDS if count <= needed else min(seconds, _COMFORTABLE_SECONDS)
        spans = _share_out(phrases, count, longest)
        if spans and min(stop - start for start, stop in spans) >= int(floor_seconds * sample_rate):
            return [slice(*span) for span in sorted(spans, key=lambda span: span[0] - span[1])]
    return []


def _phrases(dry: Samples, frame: int, joins: Sequence[int], longest_rest: int) -> list[PassageSpan]:
    borders = sorted({0, len(dry), *(int(join) for join in joins if 0 < join < len(dry))})
    takes = [(start, _frame_power(dry[start:stop], frame)) for start, stop in pairwise(borders)]
    powers = np.concatenate([np.zeros(0), *(power for _, power in takes)])
    sounding = powers[powers > 10 ** (_SILENCE_DBFS / 10)]
    if not len(sounding):
        return []
    threshold = max(np.percentile(sounding, 98) * 10 ** (-_PLAYING_WITHIN_DB / 10), sounding.min())
    phrases = []
    for start, power in takes:
        playing = np.flatnonzero(power >= threshold)
        for run in np.split(playing, np.flatnonzero(np.diff(playing) * frame > longest_rest) + 1):
            if len(run):
                # One frame early, so that the fade-in does not blunt the first attack.
                phrases.append((start + max(int(run[0]) - 1, 0) * frame, start + (int(run[-1]) + 1) * frame))
    return phrases


def _frame_power(samples: Samples, frame: int) -> NDArray[np.float64]:
    frames = np.nan_to_num(samples[: len(samples) // frame * frame]).reshape(-1, frame)
    return np.asarray(frames.var(axis=1, dtype=np.float64))


def _share_out(phrases: list[PassageSpan], count: int, longest: int) -> list[PassageSpan]:
    """Cut `count` spans from the phrases, so that the shortest is as long as it can be."""
    if not phrases:
        return []
    lengths = np.array([stop - start for start, stop in phrases])
    shares = np.zeros(len(phrases), int)
    for _ in range(count):
        shares[np.argmax(lengths / (shares + 1))] += 1
    spans = []
    for (start, stop), share in zip(phrases, shares.tolist(), strict=True):
        step = (stop - start) // max(share, 1)
        spans += [(start + i * step, start + i * step + min(step, longest)) for i in range(share)]
    return spans


@dataclass(frozen=True)
class CaptureMaterial:
    """The `unreferenced` passages are for identify. They share no sample with the `referenced` ones, in which
    MUSHRA and webMUSHRA show which clip is real."""

    name: str
    facts: CaptureFacts
    unreferenced: list[Stimuli]
    referenced: list[Stimuli]


@dataclass
class Material:
    captures: list[CaptureMaterial] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def gather_material(captures: Sequence[SurveyCapture], settings: SurveySettings) -> Material:
    material = Material()
    chosen = [capture for capture in captures if not settings.captures or capture.name in settings.captures]
    if not settings.captures and (own := [capture for capture in chosen if not capture.is_demonstration]):
        material.left_out += [
            f"{capture.name} is left out: it is a demonstration. Name it in survey.captures to have it in."
            for capture in chosen
            if capture.is_demonstration
        ]
        chosen = own
    for kind, listed, known in (
        ("captures", settings.captures, {capture.name for capture in captures}),
        ("models", settings.models, {model for capture in chosen for model in capture.predictions}),
    ):
        material.left_out += [
            f"survey.{kind} lists '{name}', which is not among the trained {kind}. Check its spelling."
            for name in listed
            if name not in known
        ]
    for capture in chosen:
        _add_capture(material, capture, settings)
    return material


def _add_capture(material: Material, capture: SurveyCapture, settings: SurveySettings) -> None:
    passages = find_passages(
        capture.dry[: len(capture.wet)], capture.sample_rate, capture.joins,
        seconds=settings.clip_seconds, needed=2, wanted=1 + settings.passages,
    )  # fmt: skip
    passages = [passage for passage in passages if is_audible(capture.wet[passage])]
    if not passages:
        material.left_out.append(
            f"{capture.name} is left out: its test part has under {SHORTEST_SECONDS:g} s of unbroken "
            "playing. Record more."
        )
        return
    models = _choose_models(capture, passages, settings.models, material.left_out)
    if not models:
        material.left_out.append(f"{capture.name} is left out: it has no model to compare with.")
        return
    unreferenced, referenced = passages[:1], passages[1:]
    if not referenced:
        lost = "MUSHRA, ABX and webMUSHRA"
        if "identify" not in settings.designs:
            unreferenced, referenced, lost = [], unreferenced, "the Forms sheet"
        material.left_out.append(
            f"{capture.name} is left out of {lost}: its test part has room for one passage, and sharing it "
            "would give the real clip away. Record more."
        )
    material.captures.append(
        CaptureMaterial(
            capture.name,
            CaptureFacts(
                simulated=capture.simulated, models={model: _facts(capture, model) for model in models}
            ),
            [_stimuli(capture, models, passage, anchors=False) for passage in unreferenced],
            [_stimuli(capture, models, passage, anchors=True) for passage in referenced],
        )
    )


def _choose_models(
    capture: SurveyCapture, passages: list[slice], listed: Sequence[str], left_out: list[str]
) -> list[str]:
    models = []
    for model, predicted in capture.predictions.items():
        if listed and model not in listed:
            continue
        if len(predicted) == len(capture.wet) and all(is_audible(predicted[passage]) for passage in passages):
            models.append(model)
        else:
            left_out.append(
                f"{capture.name}/{model} is left out: its output is silent or broken. Retrain it."
            )
    if listed or len(models) <= _MODELS_BY_DEFAULT:
        return models
    (ranking,) = rank(Row(capture.name, model, "", capture.metrics.get(model, {})) for model in models)
    # The recommended model may rank behind several that are too slow to play.
    ranked = [entry.row.model for entry in sorted(ranking.entries, key=lambda entry: not entry.recommended)]
    left_out.append(
        f"{capture.name}: the test takes the {_MODELS_BY_DEFAULT} models that rank best, and "
        f"leaves out {', '.join(ranked[_MODELS_BY_DEFAULT:])}. Set survey.models to choose others."
    )
    return ranked[:_MODELS_BY_DEFAULT]


def _stimuli(capture: SurveyCapture, models: list[str], passage: slice, anchors: bool) -> Stimuli:
    signals = {REAL: capture.wet[passage]} | {model: capture.predictions[model][passage] for model in models}
    clips = matched_clips(signals, capture.sample_rate, anchors)
    setting = capture.settings[bisect_right(capture.joins, passage.start)] if capture.settings else ""
    return Stimuli(passage.start / capture.sample_rate, clips, setting)


def _facts(capture: SurveyCapture, model: str) -> ModelFacts:
    metrics = {name: value for name, value in capture.metrics.get(model, {}).items() if math.isfinite(value)}
    return ModelFacts(run_key=capture.run_keys.get(model, ""), metrics=metrics)
