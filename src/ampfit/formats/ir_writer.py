"""Writing `ir.wav`, at the rate and length that a pedal wants, with the cost of any change stated."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ampfit.audio.files import write_audio
from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings
from ampfit.evaluation.metrics import esr
from ampfit.files import written_aside
from ampfit.formats.impulse_response import at_length, at_rate
from ampfit.formats.load import load_any
from ampfit.formats.result import Written
from ampfit.formats.verify import MAX_ESR, check_same
from ampfit.models.linear import linear_model
from ampfit.models.model import Model

PLAYERS = "impulse-response pedals and convolution plugins"
NAM_PLUGIN_TAPS = 8192

Hear = Callable[[Model], Samples]  # the whole model's answer to the test audio, with this filter in its place


def write_ir(path: Path, linear: Model, settings: ExportSettings, wanted: Samples, hear: Hear) -> Written:
    """`wanted` is the trained model's answer to the test audio, of which `linear` may be only a part."""
    rate = settings.ir_sample_rate or linear.sample_rate
    full = at_rate(linear.weights["response"], linear.sample_rate, rate)
    response = at_length(full, settings.ir_taps or len(full))
    intended = linear_model(response, rate)
    changes = _changes(linear, len(full), intended)
    promised = hear(intended) if changes else wanted

    # Every pedal reads 24-bit files, and some read no floats.
    rounded = (np.round(response * 2**23) / 2**23).astype(np.float32)
    is_24_bit = np.abs(rounded).max() < 1 and esr(promised, hear(linear_model(rounded, rate))) < MAX_ESR / 10
    with written_aside(path) as aside:
        write_audio(aside, rounded if is_24_bit else response, rate, "PCM_24" if is_24_bit else "FLOAT")
        heard = hear(load_any(aside))
        check_same(path, promised, heard)
    cost = esr(wanted, heard)
    notes = {
        f"It is {' and '.join(changes)}, which costs an ESR of {cost:.2g} against the model.": changes,
        f"A model trained with model.taps={settings.ir_taps} uses that length better.": len(response)
        < len(full),
        f"It needs a loader of {len(response):,} taps; NAM's plugin plays only {NAM_PLUGIN_TAPS:,}.": (
            response[NAM_PLUGIN_TAPS:].any()
        ),
        "It is 32-bit float, because 24 bits cannot hold its level.": not is_24_bit,
    }
    return Written(
        path.name, PLAYERS, cost, not changes, " ".join(note for note, due in notes.items() if due)
    )


def _changes(trained: Model, full_taps: int, written: Model) -> list[str]:
    taps = len(written.weights["response"])
    changes = {
        f"resampled from {trained.sample_rate} to {written.sample_rate} Hz": trained.sample_rate
        != written.sample_rate,
        f"shortened from {full_taps:,} to {taps:,} taps": taps < full_taps,
        "without the model's constant offset": bool(trained.weights["bias"].any()),
    }
    return [change for change, made in changes.items() if made]
