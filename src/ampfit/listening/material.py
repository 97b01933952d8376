"""Which captures, models and passages go into a test, and what had to be left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ampfit.config.survey import SurveySettings
from ampfit.listening.device import Device
from ampfit.listening.key import REAL, CaptureFacts, ModelFacts
from ampfit.listening.passages import SHORTEST_SECONDS, find_passages
from ampfit.listening.stimuli import Stimuli, is_audible, matched_clips

_MODELS_BY_DEFAULT = 4


@dataclass
class Material:
    """`secret` passages are for identify. They share no sample with the `referenced` ones, whose real
    clip MUSHRA and webMUSHRA name."""

    captures: dict[str, CaptureFacts] = field(default_factory=dict)
    secret: list[Stimuli] = field(default_factory=list)
    referenced: list[Stimuli] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def gather_material(devices: Sequence[Device], settings: SurveySettings) -> Material:
    material = Material()
    chosen = [device for device in devices if not settings.captures or device.name in settings.captures]
    for kind, listed, known in (
        ("captures", settings.captures, {device.name for device in devices}),
        ("models", settings.models, {model for device in chosen for model in device.predictions}),
    ):
        material.left_out += [
            f"survey.{kind} lists '{name}', which is not among the trained {kind}. Check its spelling."
            for name in listed
            if name not in known
        ]
    for device in chosen:
        _add_device(material, device, settings)
    return material


def _add_device(material: Material, device: Device, settings: SurveySettings) -> None:
    passages = find_passages(
        device.dry[: len(device.wet)], device.sample_rate, device.joins,
        seconds=settings.clip_seconds, needed=2, wanted=1 + settings.passages,
    )  # fmt: skip
    passages = [passage for passage in passages if is_audible(device.wet[passage])]
    if not passages:
        material.left_out.append(
            f"{device.name} is left out: its test part has under {SHORTEST_SECONDS:g} s of unbroken playing. "
            "Record more."
        )
        return
    models = _choose_models(device, passages, settings.models, material.left_out)
    if not models:
        material.left_out.append(f"{device.name} is left out: it has no model to compare with.")
        return
    secret, referenced = passages[:1], passages[1:]
    if not referenced:
        lost = "MUSHRA, ABX and webMUSHRA"
        if "identify" not in settings.designs:
            secret, referenced, lost = [], secret, "the Forms sheet"
        material.left_out.append(
            f"{device.name} is left out of {lost}: its test part has room for one passage, and sharing it "
            "would give the real clip away. Record more."
        )
    material.secret += [_stimuli(device, models, passage, anchors=False) for passage in secret]
    material.referenced += [_stimuli(device, models, p, "mushra" in settings.designs) for p in referenced]
    material.captures[device.name] = CaptureFacts(
        simulated=device.simulated, models={model: _facts(device, model) for model in models}
    )


def _choose_models(
    device: Device, passages: list[slice], listed: Sequence[str], left_out: list[str]
) -> list[str]:
    models = []
    for model, predicted in device.predictions.items():
        if listed and model not in listed:
            continue
        if len(predicted) == len(device.wet) and all(is_audible(predicted[passage]) for passage in passages):
            models.append(model)
        else:
            left_out.append(f"{device.name}/{model} is left out: its output is silent or broken. Retrain it.")
    if listed or len(models) <= _MODELS_BY_DEFAULT:
        return models
    ranked = sorted(models, key=lambda model: _facts(device, model).metrics.get("validation_esr", math.inf))
    left_out.append(
        f"{device.name}: the test takes the {_MODELS_BY_DEFAULT} models with the lowest validation ESR, and "
        f"leaves out {', '.join(ranked[_MODELS_BY_DEFAULT:])}. Set survey.models to choose others."
    )
    return ranked[:_MODELS_BY_DEFAULT]


def _stimuli(device: Device, models: list[str], passage: slice, anchors: bool) -> Stimuli:
    signals = {REAL: device.wet[passage]} | {model: device.predictions[model][passage] for model in models}
    clips = matched_clips(signals, device.sample_rate, anchors)
    return Stimuli(device.name, passage.start / device.sample_rate, clips)


def _facts(device: Device, model: str) -> ModelFacts:
    metrics = {name: value for name, value in device.metrics.get(model, {}).items() if math.isfinite(value)}
    return ModelFacts(run_key=device.run_keys.get(model, ""), metrics=metrics)
