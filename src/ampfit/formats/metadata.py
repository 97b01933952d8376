"""What players show about a model, and the levels by which they normalise and calibrate it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import ValidationError

from ampfit.audio.signal import Samples
from ampfit.config.export import GearSettings, gear_changes
from ampfit.models.engine import play
from ampfit.models.model import Model

NOISE_LEVEL_DBFS = -15.0
LOWEST_HZ = 10
GAIN_STEPS = 11
NAM_GEAR_KEYS = {
    "modeled_by": "modeled_by", "gear_type": "type", "gear_make": "make", "gear_model": "model",
    "tone_type": "tone", "input_level_dbu": "input_level_dbu", "output_level_dbu": "output_level_dbu",
    "knobs": "knobs", "notes": "notes",
}  # fmt: skip
_GEAR_KEYS = {"author": "modeled_by", "based": "model", "style": "tone", **NAM_GEAR_KEYS}


def loudness_signal(sample_rate: int) -> Samples:
    """One second of pink noise, as loud as the clip on which NAM's trainer measures `loudness`."""
    hz = np.fft.rfftfreq(sample_rate, 1 / sample_rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(hz)))
    in_band = (hz >= LOWEST_HZ) & (hz <= 20000)
    noise = np.fft.irfft(in_band * phases / np.sqrt(np.maximum(hz, 1)), sample_rate)
    return np.asarray(noise * 10 ** (NOISE_LEVEL_DBFS / 20) / _rms(noise), np.float32)


def nam_metadata(model: Model, name: str, gear: GearSettings, validation_esr: float | None) -> dict[str, Any]:
    """No date, so that the same model gives the same bytes. Unknown values are left out."""
    known = {
        **nam_levels(model),
        "name": name,
        **{theirs: getattr(gear, ours) for theirs, ours in NAM_GEAR_KEYS.items()},
        "training": None if validation_esr is None else {"validation_esr": float(validation_esr)},
    }
    return {key: value for key, value in known.items() if value is not None}


def nam_gear(changes: Mapping[str, object]) -> dict[str, Any]:
    """Checked changes to the gear notes, under the keys of a `.nam` file."""
    checked = gear_changes(changes)
    return {theirs: checked[ours] for theirs, ours in NAM_GEAR_KEYS.items() if ours in checked}


def aidax_metadata(name: str, gear: GearSettings, validation_esr: float | None) -> dict[str, Any]:
    known = {
        "name": name,
        "author": gear.modeled_by,
        "based": " ".join(filter(None, [gear.make, gear.model])) or None,
        "style": gear.tone,
        "knobs": gear.knobs,
        "notes": gear.notes,
        "esr": None if validation_esr is None else float(validation_esr),
    }
    return {key: value for key, value in known.items() if value is not None}


def stated_gear(metadata: Mapping[str, Any]) -> GearSettings:
    """From the metadata of a `.nam` or AIDA-X file. A value that no player would take is left out."""
    gear = GearSettings()
    for theirs, ours in _GEAR_KEYS.items():
        if metadata.get(theirs) is not None:
            with suppress(ValidationError):
                gear = GearSettings.model_validate(gear.model_dump() | {ours: metadata[theirs]})
    return gear


def esr_to_state(metrics: Mapping[str, float]) -> float | None:
    """Other trainers validate on the passage of the standard reamp file that is ampfit's test part."""
    return metrics.get("esr" if metrics.get("standard_reamp") else "validation_esr")


def stated_esr(metadata: Mapping[str, Any]) -> float | None:
    training = metadata.get("training")
    value = training.get("validation_esr") if isinstance(training, dict) else metadata.get("esr")
    return value if isinstance(value, float) and 0 <= value < np.inf else None


def nam_levels(model: Model) -> dict[str, float]:
    """`loudness` is the output's RMS in dB. `gain` runs from 0, for a linear device, to 1, for a limiter."""
    noise = loudness_signal(model.sample_rate)
    drives = np.linspace(0, 1, GAIN_STEPS, dtype=np.float32)
    levels = np.array([_rms(play(model, drive * noise)) for drive in drives]).clip(1e-6)
    return {
        "loudness": round(float(20 * np.log10(levels[-1])), 3),
        "gain": round(float(np.clip(2 * levels.mean() / levels[-1] - 1, 0, 1)), 4),
    }


def _rms(samples: np.ndarray[Any, Any]) -> float:
    return float(np.sqrt(np.mean(np.square(samples, dtype=np.float64))))
