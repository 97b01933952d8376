"""Scores of one song: a transcription against its notes, by mir_eval, and a separation against its stem."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft

from ampfit.audio.signal import Samples
from ampfit.synth.notes import Note

FRAME_SECONDS = 0.01
_SHORTEST_SECONDS = 1e-3  # mir_eval refuses a note without length
_SDR_EPSILON = 1e-7


def note_metrics(reference: Sequence[Note], estimate: Sequence[Note]) -> dict[str, float]:
    """From 0 to 1. Pitches match within half a semitone, onsets within 50 ms, and offsets within 20%."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mir_eval")  # of an empty side, which scores 0
        return _by_frame(reference, estimate) | _by_note(reference, estimate)


def sdr_db(reference: Samples, estimate: Samples) -> float:
    """Over the whole song, with no filter or gain fitted, as in the Music Demixing Challenge."""
    return _ratio_db(*(float(np.square(x).sum(dtype=np.float64)) for x in (reference, reference - estimate)))


def separation_metrics(mix: Samples, part: Samples, estimate: Samples) -> dict[str, float]:
    """With two baselines: the mix itself, and the oracle low-pass filter for this song."""
    size = next_fast_len(len(mix), real=True)
    own, rest = (np.abs(rfft(signal, size)).astype(np.float64) ** 2 for signal in (part, mix - part))
    least_error = own.sum() + np.cumsum(rest - own).min(initial=0)
    return {
        "sdr_db": sdr_db(part, estimate),
        "rest_sdr_db": sdr_db(mix - part, mix - estimate),
        "mix_sdr_db": sdr_db(part, mix),
        "low_pass_sdr_db": _ratio_db(own.sum(), max(least_error, 0)),
    }


def _ratio_db(signal: float, error: float) -> float:
    return float(10 * np.log10((signal + _SDR_EPSILON) / (error + _SDR_EPSILON)))


def _by_frame(reference: Sequence[Note], estimate: Sequence[Note]) -> dict[str, float]:
    """`mir_eval.multipitch.metrics`, with each distinct frame matched once: most repeat the one before."""
    from mir_eval import multipitch, util

    end = max((note.end_seconds for note in (*reference, *estimate)), default=0)
    times = np.arange(0, end, FRAME_SECONDS)
    frames = Counter(zip(_sounding(reference, times), _sounding(estimate, times), strict=True))
    counts = np.array(list(frames.values()))
    pitches = [[np.array(frame[side]) for frame in frames] for side in (0, 1)]
    sizes = [counts * multipitch.compute_num_freqs(side) for side in pitches]
    hits = multipitch.compute_num_true_positives(*pitches)
    chroma_hits = multipitch.compute_num_true_positives(*map(multipitch.midi_to_chroma, pitches), chroma=True)
    precision, recall, accuracy = multipitch.compute_accuracy(counts * hits, *sizes)
    return {
        "frame_f": float(util.f_measure(precision, recall)),
        "frame_precision": float(precision),
        "frame_recall": float(recall),
        "frame_accuracy": float(accuracy),
        "frame_chroma_accuracy": float(multipitch.compute_accuracy(counts * chroma_hits, *sizes)[2]),
    }


def _sounding(notes: Sequence[Note], times: NDArray[np.floating]) -> list[tuple[float, ...]]:
    """The pitches in each frame. Two notes at one pitch count once, as on a piano roll."""
    frames: list[set[float]] = [set() for _ in times]
    for note in notes:
        first, end = np.searchsorted(times, [note.start_seconds, note.end_seconds])
        pitches = note.pitch_at(times[first:end] - note.start_seconds).round(2).tolist()
        for frame, pitch in zip(frames[first:end], pitches, strict=True):
            frame.add(pitch)
    return [tuple(sorted(frame)) for frame in frames]


def _by_note(reference: Sequence[Note], estimate: Sequence[Note]) -> dict[str, float]:
    from mir_eval.transcription import precision_recall_f1_overlap

    sides = (*_intervals_and_hz(reference), *_intervals_and_hz(estimate))
    metrics: dict[str, float] = {}
    for name, offset_ratio in (("onset", None), ("onset_offset", 0.2)):
        precision, recall, f_measure, _ = precision_recall_f1_overlap(*sides, offset_ratio=offset_ratio)
        metrics |= {f"{name}_f": f_measure, f"{name}_precision": precision, f"{name}_recall": recall}
    return {name: float(value) for name, value in metrics.items()}


def _intervals_and_hz(notes: Sequence[Note]) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    starts = np.array([max(note.start_seconds, 0) for note in notes])
    lengths = np.array([max(note.held_seconds, _SHORTEST_SECONDS) for note in notes])
    return np.column_stack([starts, starts + lengths]), np.array([note.hz for note in notes])
