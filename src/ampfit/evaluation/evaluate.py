"""Score a model on the test part, time it, and store the result. The best linear filter is the baseline."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.analysis.fir import fit_best_fir
from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.training import Weighting
from ampfit.dsp.weighting import weighted
from ampfit.errors import FormatError, TrainingError
from ampfit.evaluation import metrics
from ampfit.evaluation.behaviour import LOUDEST_OUTPUT, measure_behaviour
from ampfit.evaluation.breakdown import breakdowns
from ampfit.evaluation.heard import hear_device
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import long_term_spectra, mrstft_error
from ampfit.files import read_document, write_document
from ampfit.models.engine import open_stream, play, play_part
from ampfit.models.linear import linear_model
from ampfit.models.model import Model

FORMAT, FORMAT_VERSION = "ampfit-evaluation", 1

BLOCK_SAMPLES = 64

_BLOCKS_PER_PASS = 128
_ROUNDS = 4
_ROUND_SECONDS = 0.12  # several ticks of Windows' CPU clock


@dataclass(frozen=True)
class Evaluation:
    """`metrics` is flat and finite. `predicted` is the model's answer to the joined test part."""

    metrics: dict[str, float]
    details: dict[str, Any]
    predicted: Samples


def evaluate(model: Model, parts: Parts) -> Evaluation:
    """docs/metrics.md defines every figure."""
    rate = parts.sample_rate
    validation_esr = metrics.esr(joined_wet(parts.validation), _answer(model, parts.validation, rate))
    wet, predicted = joined_wet(parts.test), _answer(model, parts.test, rate)
    device = hear_device(parts)
    differ = _players_differ(model, device.dry_amplitude)
    as_played = _answer(model, parts.test, rate, as_played=True) if differ else predicted
    spectra = long_term_spectra(wet, predicted, rate)
    octaves, thirds = spectra.octave_esr(), spectra.third_octave_difference_db()
    slices = breakdowns(parts.test, predicted, rate)
    figures = {
        **_signal_metrics(wet, predicted, rate),
        "esr_as_played": metrics.esr(wet, as_played),
        **{f"esr_{share['name']}": share["esr"] for share in slices["by_phase"]},
        "spectrum_error_db": max(map(abs, thirds.values())),
        **measure_behaviour(model, device),
        "validation_esr": validation_esr,
        "weights": model.weight_count,
    }
    details = {
        "octaves": [
            {"centre_hz": hz, "esr": octaves[hz], "error_share": share}
            for hz, share in spectra.octave_error_share().items()
        ],
        "third_octaves": [{"centre_hz": hz, "difference_db": db} for hz, db in thirds.items()],
        **slices,
    }
    return Evaluation(figures, details, predicted)


def _signal_metrics(wet: Samples, predicted: Samples, sample_rate: int) -> dict[str, float]:
    def weighted_esr(weighting: Weighting) -> float:
        error, signal = (metrics.energy(weighted(s, weighting, sample_rate)) for s in (wet - predicted, wet))
        return metrics.energy_ratio(error, signal)

    low, high = metrics.esr_interval(wet, predicted, sample_rate)
    return {
        "esr": metrics.esr(wet, predicted),
        "esr_low": low,
        "esr_high": high,
        "esr_pre_emphasised": weighted_esr("pre_emphasis"),
        "esr_a_weighted": weighted_esr("a_weighting"),
        "peak_error": metrics.peak_error(wet, predicted),
        "mean_absolute_error": metrics.mean_absolute_error(wet, predicted),
        "dc_error": metrics.dc_error(wet, predicted),
        "si_sdr_db": metrics.si_sdr_db(wet, predicted),
        "loudness_error_lu": metrics.loudness_error_lu(wet, predicted, sample_rate),
        "mrstft_error": mrstft_error(wet, predicted),
    }


def _answer(model: Model, part: Part, sample_rate: int, as_played: bool = False) -> Samples:
    predicted = play_part(model, part, sample_rate, as_played)
    if not np.abs(predicted).max() < LOUDEST_OUTPUT:  # NaN fails this too
        raise TrainingError(
            "The model is unstable: its output runs away on this capture, so it cannot be scored. "
            "Train it again with a lower optimizer.learning_rate."
        )
    return predicted


def _players_differ(model: Model, level: float) -> bool:
    """False for a model without tanh or sigmoid, which then need not be played a second time."""
    probe = np.float32(level) * np.random.default_rng(0).standard_normal(4096, np.float32)
    return not np.array_equal(play(model, probe), play(model, probe, as_played=True))


def save_evaluation(evaluation: Evaluation, folder: Path, sample_rate: int) -> None:
    write_audio(folder / "predicted.wav", evaluation.predicted, sample_rate)
    body = {"metrics": evaluation.metrics, "details": evaluation.details}
    write_document(folder / "evaluation.json", FORMAT, FORMAT_VERSION, body)


def load_evaluation(folder: Path) -> Evaluation:
    path = folder / "evaluation.json"
    document = read_document(path, FORMAT, FORMAT_VERSION)
    if not all(isinstance(document.get(key), dict) for key in ("metrics", "details")):
        raise FormatError(f"{path}: its figures are missing. Delete it, and run `dvc repro` again.")
    return Evaluation(document["metrics"], document["details"], read_mono(folder / "predicted.wav")[0])


def linear_baseline(parts: Parts) -> dict[str, float]:
    """The keys start with `baseline_`, to be merged into the metrics of every model of the capture."""
    response = fit_best_fir(parts.train, parts.validation, parts.sample_rate)
    model = linear_model(response, parts.sample_rate)

    def score(part: Part) -> float:
        return esr(joined_wet(part), play_part(model, part, parts.sample_rate))

    return {
        "baseline_esr": score(parts.test),
        "baseline_validation_esr": score(parts.validation),
        "baseline_taps": len(response),
    }


def times_real_time(model: Model, clock: Callable[[], float] = time.thread_time) -> float:
    """Seconds of audio per second of this thread's CPU time, in small blocks as a live player asks.

    The fastest of a few rounds counts: other programs can only slow a round down.
    """
    stream = open_stream(model)
    noise = 0.1 * np.random.default_rng(0).standard_normal((_BLOCKS_PER_PASS, BLOCK_SAMPLES), np.float32)
    blocks, out = list(noise), np.empty(BLOCK_SAMPLES, np.float32)
    stream.process(blocks[0], out)  # loads the kernels

    def one_round() -> float:
        start, samples = clock(), 0
        while (seconds := clock() - start) < _ROUND_SECONDS:
            for block in blocks:
                stream.process(block, out)
            samples += noise.size
        return samples / model.sample_rate / seconds

    return max(one_round() for _ in range(_ROUNDS))
