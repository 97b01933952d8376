"""Score a model on the test part, and store the result."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.audio.weighting import weighted
from ampfit.config.training import Weighting
from ampfit.errors import FormatError, TrainingError
from ampfit.evaluation import metrics
from ampfit.evaluation.aliasing import aliasing_db
from ampfit.evaluation.breakdown import breakdowns
from ampfit.evaluation.spectra import long_term_spectra, mrstft_error
from ampfit.files import read_document, write_document
from ampfit.models.engine import play, play_part
from ampfit.models.model import Model

FORMAT, FORMAT_VERSION = "ampfit-evaluation", 1

_LOUDEST_OUTPUT = 1e6  # beyond any recording, and squares of it still fit float32
_LEVEL_PROBES = 100_000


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
    level = _playing_level(parts.train)
    as_played = (
        _answer(model, parts.test, rate, as_played=True) if _players_differ(model, level) else predicted
    )
    spectra = long_term_spectra(wet, predicted, rate)
    octaves, thirds = spectra.octave_esr(), spectra.third_octave_difference_db()
    slices = breakdowns(parts.test, predicted, rate)
    figures = {
        **_signal_metrics(wet, predicted, rate),
        "esr_as_played": metrics.esr(wet, as_played),
        **{f"esr_{share['name']}": share["esr"] for share in slices["by_phase"]},
        "spectrum_error_db": max(map(abs, thirds.values())),
        "aliasing_db": aliasing_db(partial(play, model), model.sample_rate, level),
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
    if not np.abs(predicted).max() < _LOUDEST_OUTPUT:  # NaN fails this too
        raise TrainingError(
            "The model is unstable: its output runs away on this capture, so it cannot be scored. "
            "Train it again with a lower optimizer.learning_rate."
        )
    return predicted


def _playing_level(part: Part) -> float:
    """The amplitude that one dry sample in a hundred exceeds: loud playing, within what the model saw."""
    step = max(1, sum(len(segment.dry) for segment in part) // _LEVEL_PROBES)
    return float(np.percentile(np.abs(np.concatenate([segment.dry[::step] for segment in part])), 99))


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
