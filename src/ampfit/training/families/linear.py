"""The `linear` family: one least-squares FIR filter, which may then be given the wet signal's spectrum."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ampfit.analysis.fir import Vector, fit_best_fir, fit_fir
from ampfit.audio.parts import Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.evaluation.spectra import LongTermSpectra, long_term_spectra
from ampfit.models.engine import play_part
from ampfit.models.linear import LinearSettings, linear_model
from ampfit.models.model import Model
from ampfit.training.job import Job, Trained
from ampfit.training.setup import measure_levels
from ampfit.training.validation import validation_esr

_LONGEST_SECONDS = 0.5  # rounded up to a power of two: 32,768 taps at 44.1 and 48 kHz
# Twelfth octaves, and 20 Hz at least. A narrow band's gain depends less on which notes were played.
_EDGES_HZ: Vector = np.concatenate([np.arange(70, 330, 20), 330 * 2 ** (np.arange(70) / 12)])
_MOST_CHANGE_DB = 24.0
_ROUNDS, _CLOSE_ENOUGH_DB = 6, 0.2


def fit_linear(parts: Parts, settings: LinearSettings, job: Job) -> Trained:
    began = time.perf_counter()
    response = fit_response(parts, settings.taps, job.label)
    build = partial(linear_model, sample_rate=parts.sample_rate)
    model = restore_spectrum(response, build, parts, job) if settings.restore_spectrum else build(response)
    esr = validation_esr(model, parts)
    job.say(f"a filter of {len(response):,} taps, validation ESR {esr:.3g}.")
    return Trained(model, model, (), esr, 0, time.perf_counter() - began, "scipy")


def fit_response(parts: Parts, taps: int | None, label: str) -> Samples:
    for name, part in (("training", parts.train), ("validation", parts.validation)):
        measure_levels(part, f"{label}: the {name} part")  # refuses one that is empty or silent
    if taps:
        return fit_fir(parts.train, parts.validation, parts.sample_rate, [taps])
    longest = 1 << int(_LONGEST_SECONDS * parts.sample_rate).bit_length()
    return fit_best_fir(parts.train, parts.validation, parts.sample_rate, longest)


def restore_spectrum(response: Samples, build: Callable[[Samples], Model], parts: Parts, job: Job) -> Model:
    """Equalise the filter in `build(response)` until the model matches the wet signal's bands.

    Where only a share of the wet signal follows the dry one, least squares plays only that share, and sounds
    dull. Raising those bands restores the tone, and adds error.

    The validation part counts too: a few loud notes decide each band, so every second of playing helps.
    """
    rate, both = parts.sample_rate, parts.train + parts.validation
    wet, edges_hz = joined_wet(both), _EDGES_HZ[rate / 2 > _EDGES_HZ]
    centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    gains_db = np.zeros(len(centres_hz))
    plain = model = build(response)
    for _ in range(_ROUNDS):
        spectra = long_term_spectra(wet, play_part(model, both, rate), rate)
        wanted_db = (gains_db + _shortfall_db(spectra, edges_hz)).clip(-_MOST_CHANGE_DB, _MOST_CHANGE_DB)
        if np.abs(wanted_db - gains_db).max() < _CLOSE_ENOUGH_DB:
            break
        gains_db = wanted_db
        model = build(_equalised(response, centres_hz, gains_db, rate))
    before, after = (validation_esr(version, parts) for version in (plain, model))
    job.say(f"restoring the spectrum moves the validation ESR from {before:.3g} to {after:.3g}.")
    return model


def _shortfall_db(spectra: LongTermSpectra, edges_hz: Vector) -> Vector:
    edges = np.searchsorted(spectra.frequencies_hz, edges_hz)
    floor = 1e-9 * spectra.wet.sum()  # a band that is empty in both needs no change
    wet, predicted = (
        np.add.reduceat(power[: edges[-1]], edges[:-1]) + floor for power in (spectra.wet, spectra.predicted)
    )
    return np.asarray(10 * np.log10(wet / predicted))


def _equalised(response: Samples, centres_hz: Vector, gains_db: Vector, sample_rate: int) -> Samples:
    """With no change of phase, which would cost more ESR. The next round makes up for the cut pre-ringing."""
    size = 2 * max(len(response), sample_rate // 8)
    # Back to no change below the lowest band: a microphone's rumble is not part of its tone.
    knots_hz, knots_db = [centres_hz[0] / 2, *centres_hz], [0.0, *gains_db]
    curve_db = np.interp(np.fft.rfftfreq(size, 1 / sample_rate), knots_hz, knots_db)
    spectrum = np.fft.rfft(response.astype(np.float64), size) * 10 ** (curve_db / 20)
    return np.fft.irfft(spectrum, size)[: len(response)].astype(np.float32)
