"""The `linear` family: one least-squares FIR filter. It needs no recipe."""

import time
from functools import partial

from ampfit.analysis.fir import fit_best_fir, fit_fir
from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.config.model import LinearSettings
from ampfit.models.linear import linear_model
from ampfit.training.job import Job, Trained
from ampfit.training.network import validation_esr
from ampfit.training.normalisation import measure_levels
from ampfit.training.progress import announce
from ampfit.training.spectrum import restore_spectrum

_LONGEST_SECONDS = 0.5  # rounded up to a power of two: 32,768 taps at 44.1 and 48 kHz


def fit_linear(parts: Parts, settings: LinearSettings, job: Job) -> Trained:
    began = time.perf_counter()
    response = fit_response(parts, settings.taps, job.label)
    build = partial(linear_model, sample_rate=parts.sample_rate)
    model = (
        restore_spectrum(response, build, parts, job.label) if settings.restore_spectrum else build(response)
    )
    esr = validation_esr(model, parts)
    announce(job.label, f"a filter of {len(response):,} taps, validation ESR {esr:.3g}.")
    return Trained(model, (), esr, 0, time.perf_counter() - began, "scipy")


def fit_response(parts: Parts, taps: int | None, label: str) -> Samples:
    for name, part in (("training", parts.train), ("validation", parts.validation)):
        measure_levels(part, f"{label}: the {name} part")  # refuses one that is empty or silent
    if taps:
        return fit_fir(parts.train, parts.validation, parts.sample_rate, [taps])
    longest = 1 << int(_LONGEST_SECONDS * parts.sample_rate).bit_length()
    return fit_best_fir(parts.train, parts.validation, parts.sample_rate, longest)
