"""Impulse responses as WAV files: read, and written at the rate and length that a pedal wants, with the
cost of any change stated."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ampfit.audio.files import read_audio, read_info, write_audio
from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import causal_response
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.formats.base import (
    MAX_ESR,
    ExportJob,
    ImportJob,
    ModelFile,
    ModelFormat,
    UnsupportedModel,
    check_same,
)
from ampfit.formats.listing import Written
from ampfit.models.engine import play
from ampfit.models.linear import linear_model
from ampfit.models.model import Model

MAX_SECONDS = 10
FADE_TAPS = 32
PLAYERS = "impulse-response pedals and convolution plugins"
NAM_PLUGIN_TAPS = 8192

Play = Callable[[Model], Samples]  # the whole model's output on the test audio, with this filter in it


def read(job: ImportJob) -> ModelFile:
    return ModelFile(read_impulse_response(job.path))


def read_impulse_response(path: Path) -> Model:
    """The first channel, at the file's own level."""
    info = read_info(path)
    if info.seconds > MAX_SECONDS:
        raise FormatError(
            f"{path}: lasts {info.seconds:.0f} s, and an impulse response may last {MAX_SECONDS}. "
            "If it is a recording, check the order of the arguments: the model comes first."
        )
    damage: list[str] = []
    samples, sample_rate = read_audio(path, damage.append)
    if damage or not np.isfinite(samples).all() or not samples[:, 0].any():
        raise FormatError(
            f"{path}: the impulse response is cut off, damaged or silent. Download or export it again."
        )
    return linear_model(samples[:, 0], sample_rate)


def at_length(response: Samples, taps: int) -> Samples:
    """Padded with zeros, or cut with a short fade."""
    if len(response) <= taps:
        return np.pad(response, (0, taps - len(response)))
    cut = response[:taps].copy()
    cut[-FADE_TAPS:] *= np.cos(np.pi / 2 * np.arange(1, FADE_TAPS + 1) / (FADE_TAPS + 1)) ** 2
    return cut


def write(model: Model, job: ExportJob) -> Written:
    if model.spec.kind != "linear":
        raise UnsupportedModel("An impulse response holds only a linear filter. Train with model=linear.")
    play_with = partial(play, dry=job.audio, sample_rate=model.sample_rate)
    return write_response(model, job, play_with(model), play_with)


def write_response(linear: Model, job: ExportJob, wanted: Samples, play_with: Play) -> Written:
    """`wanted` is the trained model's output for the test audio, of which `linear` may be only a part."""
    path, settings = job.folder / job.file(FORMAT), job.settings
    rate = settings.ir_sample_rate or linear.sample_rate
    full = causal_response(linear.weights["response"], linear.sample_rate, rate)
    response = at_length(full, settings.ir_taps or len(full))
    intended = linear_model(response, rate)
    changes = _changes(linear, len(full), intended)
    promised = play_with(intended) if changes else wanted

    # Every pedal reads 24-bit files, and some read no floats.
    rounded = (np.round(response * 2**23) / 2**23).astype(np.float32)
    is_24_bit = (
        np.abs(rounded).max() < 1 and esr(promised, play_with(linear_model(rounded, rate))) < MAX_ESR / 10
    )
    write_audio(path, rounded if is_24_bit else response, rate, "PCM_24" if is_24_bit else "FLOAT")
    played = play_with(job.read_back(path, 1.0))
    check_same(path.name, promised, played)
    cost = esr(wanted, played)
    notes = []
    if changes:
        notes.append(f"It is {' and '.join(changes)}, which costs an ESR of {cost:.2g} against the model.")
    if len(response) < len(full):
        notes.append(f"A model trained with model.taps={settings.ir_taps} uses that length better.")
    if response[NAM_PLUGIN_TAPS:].any():
        notes.append(
            f"It needs a loader of {len(response):,} taps; NAM's plugin plays only {NAM_PLUGIN_TAPS:,}."
        )
    if not is_24_bit:
        notes.append("It is 32-bit float, because 24 bits cannot hold its level.")
    need = f"It is at {rate} Hz. For a pedal that wants another rate, set export.ir_sample_rate."
    return Written(path.name, PLAYERS, cost, not changes, " ".join(notes), needs=(need,))


def _changes(trained: Model, full_taps: int, written: Model) -> list[str]:
    changes = []
    if trained.sample_rate != written.sample_rate:
        changes.append(f"resampled from {trained.sample_rate} to {written.sample_rate} Hz")
    if (taps := len(written.weights["response"])) < full_taps:
        changes.append(f"shortened from {full_taps:,} to {taps:,} taps")
    if trained.weights["bias"].any():
        changes.append("without the model's constant offset")
    return changes


_SUFFIXES = (".wav", ".wave", ".aif", ".aiff", ".flac", ".caf", ".w64")
FORMAT = ModelFormat(".wav", "an impulse response", read, write, suffixes=_SUFFIXES)
