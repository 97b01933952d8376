"""The one way to train: `ampfit fit`, `dvc repro` and a sweep all arrive here."""

import math
from dataclasses import replace
from pathlib import Path

from ampfit.audio.parts import Parts
from ampfit.config.knobs import fits_knobs, listed
from ampfit.config.training import Recipe
from ampfit.errors import ConfigError
from ampfit.evaluation.matching import (
    as_warm_start,
    described_match,
    is_of_the_device,
    match_metrics,
    matched,
)
from ampfit.formats.load import open_model_file
from ampfit.formats.metadata import stated_esr
from ampfit.models.composite import BlendSettings, GreyboxSettings, HybridSettings
from ampfit.models.container import ContainerSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.families import ImportedSettings, ModelSettings, check_model
from ampfit.models.family import NetworkSettings
from ampfit.models.linear import LinearSettings
from ampfit.models.model import Model, UntrustedCode, remember_code
from ampfit.progress import Meter
from ampfit.training.distillation.distil import distil, with_teachers
from ampfit.training.families.composite import fit_behind_filter, fit_blend, fit_container
from ampfit.training.families.hybrid import fit_hybrid
from ampfit.training.families.linear import fit_linear
from ampfit.training.job import Job, Trained
from ampfit.training.knobs.fit import fit_with_tone_filter
from ampfit.training.network import train_network
from ampfit.training.validation import validation_esr


def fit_model(parts: Parts, settings: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    """Never reads the test part. It prints nothing, and writes nothing without a `job.checkpoint_dir`."""
    check_model(settings, job.home)
    if parts.knobs and (why := knob_obstacle(settings, job.home)):
        raise ConfigError(f"{job.label}: {why}")
    job = replace(job, whole_label="", span=(0.0, 1.0), meter=Meter())
    job.advance(0)
    if isinstance(settings, ImportedSettings):
        model = _imported(settings.path, parts, job)
        job.advance(1)
        return Trained(model, model, curve=(), validation_esr=math.nan, steps=0, seconds=0, backend="")
    match = stated = None
    if recipe.training.warm_start and not job.warm_start:
        start, claimed = _load(recipe.training.warm_start, parts, job)
        if is_of_the_device(start):
            _say_match(recipe.training.warm_start, start, parts, job)
            stated = claimed if claimed and validation_esr(start, parts) < claimed else None
        start, parts, match = as_warm_start(start, parts)
        job = replace(job, warm_start=start)
    trained = _fit(parts, settings, recipe, job.phase(0, 0.99))
    if stated and stated > trained.validation_esr:
        job.say(
            f"the warm start may have learnt the validation part, where it beats the ESR that it states. "
            f"So that figure stands: {stated:.3g}."
        )
        trained = replace(trained, validation_esr=stated)
    if job.checkpoint_dir:
        remember_code(trained.model)
    job.advance(1, trained.validation_esr)
    return trained.within(lambda model: replace(model, match=match))


def _fit(parts: Parts, settings: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    """By family. Every network is in the end trained by `train_network`."""
    if isinstance(settings, NetworkSettings):
        if settings.filter_in_front().kind != "none":
            return fit_behind_filter(parts, settings, recipe, job)
        if recipe.training.teachers:
            settings, recipe = with_teachers(parts, settings, recipe, job)
    match settings:
        case NetworkSettings():
            return train_network(parts, settings, recipe, job)
        case DistilledSettings():
            return distil(parts, settings, recipe, job, fit_model)
        case LinearSettings():
            return fit_linear(parts, settings, job)
        case HybridSettings() | GreyboxSettings() if parts.knobs:
            return fit_with_tone_filter(parts, settings.network, recipe, job, _fit)
        case HybridSettings():
            return fit_hybrid(parts, settings, recipe, job)
        case GreyboxSettings():  # without knobs, its tone filter has nothing to do
            return _fit(parts, settings.network, recipe, job)
        case BlendSettings():
            return fit_blend(parts, settings, recipe, job, _fit)
        case ContainerSettings():
            return fit_container(parts, settings, recipe, job, _fit)
    raise NotImplementedError(settings.family)


def knob_obstacle(settings: ModelSettings, home: Path) -> str:
    """Why this model cannot learn a capture with knobs, if it cannot."""
    if settings.learns_knobs(home):
        return ""
    remedy = "Use model=hybrid, model=greybox, a WaveNet, an LSTM or a GRU."
    if settings.family == "hybrid":
        remedy = (
            "Give it a WaveNet, an LSTM or a GRU, and leave model.order, model.taps and "
            "model.restore_spectrum as model=hybrid has them: the knobs decide its filter."
        )
    return f"The capture has knobs, which this {settings.family} model cannot learn. {remedy}"


def _imported(file: str, parts: Parts, job: Job) -> Model:
    model, _ = _load(file, parts, job)
    if model.knobs and not fits_knobs(model.knobs, parts.knobs):
        raise ConfigError(
            f"{job.label}: {file} has the knobs {listed(model.knobs)}, but the capture has "
            f"{listed(parts.knobs) or 'none'}. Import one setting of it, which `ampfit export FILE OUT "
            "--knob NAME=VALUE` writes, or give the capture the same knobs."
        )
    _say_match(file, model, parts, job)
    return model


def _load(file: str, parts: Parts, job: Job) -> tuple[Model, float | None]:
    """The model, matched to the capture, and the validation ESR that its file states."""
    try:
        opened = open_model_file(job.home / file, trust_code=job.runtime.trust_code)
    except UntrustedCode as refusal:
        raise UntrustedCode(refusal.folder, refusal.code, how="the override trust_code=true") from None
    return matched(opened.model, parts), stated_esr(opened.metadata)


def _say_match(file: str, model: Model, parts: Parts, job: Job) -> None:
    if model.match:
        job.say(described_match(Path(file).name, match_metrics(model.match, parts.sample_rate)))
