"""The one way to train: `ampfit fit`, `dvc repro` and a sweep all arrive here."""

import math
from dataclasses import replace
from importlib import import_module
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
from ampfit.formats.load import load_any
from ampfit.models.families import ModelSettings, check_model
from ampfit.models.model import Model, UntrustedCode, remember_code
from ampfit.progress import Meter
from ampfit.training.job import Job, Trained


def fit_model(parts: Parts, settings: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    """Never reads the test part. It prints nothing, and writes nothing without a `job.checkpoint_dir`."""
    job = replace(job, whole_label="", span=(0.0, 1.0), meter=Meter())
    job.advance(0)
    trained = _fit(parts, settings, recipe, job.phase(0, 0.99))
    job.advance(1, None if math.isnan(trained.validation_esr) else trained.validation_esr)
    return trained


def _fit(parts: Parts, settings: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    check_model(settings, job.home)
    if parts.knobs and (why := knob_misfit(settings, job.home)):
        raise ConfigError(f"{job.label}: {why}")
    method = {"imported": None, "distilled": "distil"}.get(
        settings.family, "network" if hasattr(settings, "spec") else settings.family
    )
    if method is None:
        (file,) = settings.input_files(job.home)
        model = _load(file, parts, job)
        if model.knobs and not fits_knobs(model.knobs, parts.knobs):
            raise ConfigError(
                f"{job.label}: {file} has the knobs {listed(model.knobs)}, but the capture has "
                f"{listed(parts.knobs) or 'none'}. Import one setting of it, which `ampfit export FILE OUT "
                "--knob NAME=VALUE` writes, or give the capture the same knobs."
            )
        _say_match(file, model, parts, job)
        return Trained(model, curve=(), validation_esr=math.nan, steps=0, seconds=0, backend="")
    match = None
    if recipe.training.warm_start and not job.warm_start:
        start = _load(recipe.training.warm_start, parts, job)
        if is_of_the_device(start):
            _say_match(recipe.training.warm_start, start, parts, job)
        start, parts, match = as_warm_start(start, parts)
        job = replace(job, warm_start=start)
    # Imported late, so that a plain network does not wait for SciPy's solvers.
    trained: Trained = import_module(f"ampfit.training.recipes.{method}").fit(parts, settings, recipe, job)
    if job.checkpoint_dir:
        remember_code(trained.model)
    return replace(trained, model=replace(trained.model, match=match))


def knob_misfit(settings: ModelSettings, home: Path) -> str:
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


def _load(file: str, parts: Parts, job: Job) -> Model:
    try:
        model = load_any(job.home / file, trust_code=job.runtime.trust_code)
    except UntrustedCode as refusal:
        raise UntrustedCode(refusal.folder, refusal.code, how="the override trust_code=true") from None
    return matched(model, parts)


def _say_match(file: str, model: Model, parts: Parts, job: Job) -> None:
    if model.match:
        job.say(described_match(Path(file).name, match_metrics(model.match, parts.sample_rate)))
