"""Score a model on the test part, time it, and store the result."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.knobs import middle
from ampfit.config.knobs.pairs import untested_advice, untested_pairs
from ampfit.config.training import Weighting
from ampfit.dsp.weighting import weighted
from ampfit.errors import FormatError, TrainingError
from ampfit.evaluation import metrics
from ampfit.evaluation.behaviour import LOUDEST_OUTPUT, measure_behaviour
from ampfit.evaluation.breakdown import breakdowns
from ampfit.evaluation.device_profile import profile_device
from ampfit.evaluation.knobs.curves import knob_curves
from ampfit.evaluation.knobs.sections import sections
from ampfit.evaluation.knobs.settings import (
    Recorded,
    by_setting,
    far_apart,
    score_settings,
    setting_metrics,
    snapshot,
)
from ampfit.evaluation.matching import constant_offset, match_metrics
from ampfit.evaluation.spectra import long_term_spectra, mrstft_error
from ampfit.files import read_document, write_document
from ampfit.models.engine import open_stream, play, play_part
from ampfit.models.model import Model

FORMAT, FORMAT_VERSION = "ampfit-evaluation", 1

BLOCK_SAMPLES = 64

_TRIED_SETTINGS = 3
_BLOCKS_PER_PASS = 128
_ROUNDS = 4
_ROUND_SECONDS = 0.12  # several ticks of Windows' CPU clock


@dataclass(frozen=True)
class Evaluation:
    """`metrics` is flat and finite. The two signals are the model's output for the joined test part, and for
    the settings that were left out of training."""

    metrics: dict[str, float]
    details: dict[str, Any]
    predicted: Samples
    left_out: Samples = field(default_factory=lambda: np.zeros(0, np.float32))


def evaluate(model: Model, parts: Parts) -> Evaluation:
    """docs/metrics.md defines every figure."""
    rate, offset = parts.sample_rate, constant_offset(model, parts)
    validation = joined_wet(parts.validation), _predict(model, parts.validation, rate, offset)
    wet, predicted = joined_wet(parts.test), _predict(model, parts.test, rate, offset)
    recorded = by_setting(parts) if parts.knobs else []
    tried = far_apart([each for each in recorded if each.parts.train], _TRIED_SETTINGS)
    trials = [(snapshot(model, each.setting), profile_device(each.parts)) for each in tried]
    trials = trials or [(model, profile_device(parts))]
    behaviours = [measure_behaviour(*trial) for trial in trials]
    differ = _players_differ(trials[0][0], trials[0][1].dry_amplitude)
    as_played = _predict(model, parts.test, rate, offset, as_played=True) if differ else predicted
    spectra = long_term_spectra(wet, predicted, rate)
    octaves, thirds = spectra.octave_esr(), spectra.third_octave_difference_db()
    slices = breakdowns(parts.test, predicted, rate)
    figures = {
        **_signal_metrics(wet, predicted, rate),
        "esr_as_played": metrics.esr(wet, as_played),
        **{f"esr_{share['name']}": share["esr"] for share in slices["by_phase"]},
        "spectrum_error_db": max(map(abs, thirds.values())),
        **{name: max(each[name] for each in behaviours) for name in behaviours[0]},
        "validation_esr": metrics.esr(*validation),
        "weights": model.weight_count,
    }
    if match := model.match:
        gain = np.float32(match.gain)
        figures |= match_metrics(match, rate) | {
            "match_offset": offset,
            "matched_esr": metrics.esr(wet, gain * predicted),
            "matched_validation_esr": metrics.esr(validation[0], gain * validation[1]),
        }
    details: dict[str, Any] = {
        "octaves": [
            {"centre_hz": hz, "esr": octaves[hz], "error_share": share}
            for hz, share in spectra.octave_error_share().items()
        ],
        "third_octaves": [{"centre_hz": hz, "difference_db": db} for hz, db in thirds.items()],
        **slices,
    }
    if inside := sections(model, parts):
        details["sections"] = inside
    if not parts.knobs:
        return Evaluation(figures, details, predicted)
    details["tried_settings"] = [each.setting for each in tried]
    return _with_settings(Evaluation(figures, details, predicted), model, parts, recorded)


def _with_settings(pooled: Evaluation, model: Model, parts: Parts, recorded: list[Recorded]) -> Evaluation:
    figures, left_out = dict(pooled.metrics), pooled.left_out
    if parts.left_out:
        left_out = _predict(model, parts.left_out, parts.sample_rate, figures.get("match_offset", 0))
        figures["left_out_esr"] = metrics.esr(joined_wet(parts.left_out), left_out)
    outputs = np.concatenate([pooled.predicted, left_out])
    scores = score_settings(model, recorded, (*parts.test, *parts.left_out), outputs)
    details = pooled.details | {"by_setting": scores, "knob_curves": knob_curves(model, parts, recorded)}
    audible = [each.setting for each in recorded if not each.is_silent]
    figures["untested_knob_pairs"] = len(untested_pairs(parts.knobs, audible).pairs)
    details["untested"] = untested_advice(parts.knobs, audible)
    return Evaluation(figures | setting_metrics(scores), details, pooled.predicted, left_out)


def _signal_metrics(wet: Samples, predicted: Samples, sample_rate: int) -> dict[str, float]:
    def weighted_esr(weighting: Weighting) -> float:
        error, signal = (metrics.energy(weighted(s, weighting, sample_rate)) for s in (wet - predicted, wet))
        return metrics.energy_ratio(error, signal)

    low, high = metrics.esr_range(wet, predicted, sample_rate)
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


def _predict(model: Model, part: Part, sample_rate: int, offset: float, as_played: bool = False) -> Samples:
    predicted = play_part(model, part, sample_rate, as_played) - np.float32(offset)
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
    if len(evaluation.left_out):
        write_audio(folder / "left_out.wav", evaluation.left_out, sample_rate)
    body = {"metrics": evaluation.metrics, "details": evaluation.details}
    write_document(folder / "evaluation.json", FORMAT, FORMAT_VERSION, body)


def load_evaluation(folder: Path) -> Evaluation:
    path = folder / "evaluation.json"
    document = read_document(path, FORMAT, FORMAT_VERSION)
    if not all(isinstance(document.get(key), dict) for key in ("metrics", "details")):
        raise FormatError(f"{path}: its figures are missing. Delete it, and run `dvc repro` again.")
    names = ["predicted.wav", *["left_out.wav"] * ("left_out_esr" in document["metrics"])]
    return Evaluation(document["metrics"], document["details"], *(read_mono(folder / n)[0] for n in names))


def times_real_time(model: Model, clock: Callable[[], float] = time.thread_time) -> float:
    """Seconds of audio per second of this thread's CPU time, in small blocks as a live player asks.

    The fastest of a few rounds counts: other programs can only slow a round down. With knobs, the slowest
    counts of all down, all in the middle and all up.
    """
    if not (knobs := model.knobs):
        return _times_real_time(model, clock, _ROUNDS)
    down = {knob.name: knob.positions[0] if knob.positions else knob.low for knob in knobs}
    up = {knob.name: knob.positions[-1] if knob.positions else knob.high for knob in knobs}
    return min(_times_real_time(model.at(each), clock, _ROUNDS // 2) for each in (down, middle(knobs), up))


def _times_real_time(model: Model, clock: Callable[[], float], rounds: int) -> float:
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

    return max(one_round() for _ in range(rounds))
