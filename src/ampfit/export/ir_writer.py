"""Writing `ir.wav`, at the rate and length that a pedal wants, with the cost of any change stated."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ampfit.audio.files import write_audio
from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings
from ampfit.evaluation.metrics import esr
from ampfit.export.impulse_response import at_length, at_rate, linear_model
from ampfit.export.load import load_any
from ampfit.export.result import Written
from ampfit.export.verify import MAX_ESR, check_same, trial_audio
from ampfit.files import written_aside
from ampfit.models.engine import play
from ampfit.models.model import Model

PLAYERS = "impulse-response pedals and convolution plugins"
NAM_PLUGIN_TAPS = 8192


def write_ir(
    path: Path, linear: Model, settings: ExportSettings, audio: Samples, cost: Callable[[Model], float]
) -> Written:
    """`cost` gives the ESR against the whole trained model when a filter takes the place of `linear`."""
    rate = settings.ir_sample_rate or linear.sample_rate
    full = at_rate(linear.weights["response"], linear.sample_rate, rate)
    response = at_length(full, settings.ir_taps or len(full))
    intended, audio = linear_model(response, rate), trial_audio(audio, linear.sample_rate, rate)
    subtype = "PCM_24" if _fits_24_bits(intended, audio) else "FLOAT"
    with written_aside(path) as aside:
        write_audio(aside, response, rate, subtype)
        read_back = load_any(aside)
        check_same(path, read_back, intended, audio)
    difference = cost(read_back)
    changes = _changes(linear, len(full), intended)
    notes = [
        f"It is {' and '.join(changes)}, which costs an ESR of {difference:.2g} against the model."
    ] * bool(changes)
    if response[NAM_PLUGIN_TAPS:].any():
        notes.append(
            f"It needs a loader of {len(response):,} taps; NAM's plugin plays only {NAM_PLUGIN_TAPS:,}."
        )
    if subtype == "FLOAT":
        notes.append("It is 32-bit float, because 24 bits cannot hold its level.")
    return Written(path.name, PLAYERS, difference, exact=not changes, note=" ".join(notes))


def _fits_24_bits(linear: Model, audio: Samples) -> bool:
    """Every pedal reads 24-bit files, and some read no floats."""
    response = linear.weights["response"]
    if np.abs(response).max() > 0.999:
        return False
    rounded = linear_model(np.floor(response * 2**23) / 2**23, linear.sample_rate)
    return esr(play(linear, audio), play(rounded, audio)) < MAX_ESR / 4


def _changes(trained: Model, full_taps: int, written: Model) -> list[str]:
    taps = len(written.weights["response"])
    changes = {
        f"resampled from {trained.sample_rate} to {written.sample_rate} Hz": trained.sample_rate
        != written.sample_rate,
        f"shortened from {full_taps:,} to {taps:,} taps": taps < full_taps,
        "without the model's constant offset": bool(trained.weights["bias"].any()),
    }
    return [change for change, made in changes.items() if made]
