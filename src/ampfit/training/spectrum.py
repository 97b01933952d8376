"""Give a model the wet signal's long-term spectrum.

Where only a share of the wet signal follows the dry one, least squares plays only that share, and sounds
dull. Raising those bands restores the tone, and adds error.
"""

from collections.abc import Callable

import numpy as np

from ampfit.analysis.fir import Vector
from ampfit.audio.parts import Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.evaluation.spectra import LongTermSpectra, long_term_spectra
from ampfit.models.engine import play_part
from ampfit.models.model import Model
from ampfit.training.network import validation_esr
from ampfit.training.progress import announce

# Twelfth octaves, and 20 Hz at least. A narrow band's gain depends less on which notes were played.
_EDGES_HZ: Vector = np.concatenate([np.arange(70, 330, 20), 330 * 2 ** (np.arange(70) / 12)])
_LARGEST_CHANGE_DB = 24.0
_ROUNDS, _CLOSE_ENOUGH_DB = 6, 0.2


def restore_spectrum(response: Samples, build: Callable[[Samples], Model], parts: Parts, label: str) -> Model:
    """Equalise the filter in `build(response)` until the model matches the wet signal's bands.

    The validation part counts too: a few loud notes decide each band, so every second of playing helps.
    """
    rate, heard = parts.sample_rate, parts.train + parts.validation
    wet, edges_hz = joined_wet(heard), _EDGES_HZ[rate / 2 > _EDGES_HZ]
    centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    gains_db = np.zeros(len(centres_hz))
    plain = model = build(response)
    for _ in range(_ROUNDS):
        spectra = long_term_spectra(wet, play_part(model, heard, rate), rate)
        wanted_db = np.clip(
            gains_db + _shortfall_db(spectra, edges_hz), -_LARGEST_CHANGE_DB, _LARGEST_CHANGE_DB
        )
        if np.abs(wanted_db - gains_db).max() < _CLOSE_ENOUGH_DB:
            break
        gains_db = wanted_db
        model = build(_equalised(response, centres_hz, gains_db, rate))
    before, after = (validation_esr(version, parts) for version in (plain, model))
    announce(label, f"restoring the spectrum moves the validation ESR from {before:.3g} to {after:.3g}.")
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
