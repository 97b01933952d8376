"""Finding passages of the dry signal that are copies of earlier ones, at any level, in linear time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ampfit.audio.signal import Samples

_BLOCK_SECONDS = 0.05
_SHORTEST_BLOCKS = 20  # a second of sound; a held note resembles itself for less
_LANDMARK_BLOCKS = 4
_MATCH = 0.98  # squared correlation; the slack is for copies that were dithered or resampled
_QUIET = 1e-5  # of the mean power
_CANDIDATES = 3


@dataclass(frozen=True)
class Repeat:
    """Samples `start` to `stop` of the joined takes copy those `offset` samples earlier."""

    start: int
    stop: int
    offset: int


def find_repeats(signals: Sequence[Samples], sample_rate: int) -> list[Repeat]:
    """Repeats in order, none overlapping another."""
    dry = signals[0] if len(signals) == 1 else np.concatenate(signals)
    block = round(_BLOCK_SECONDS * sample_rate)
    blocks = dry[: len(dry) // block * block].reshape(-1, block)
    quiet = _QUIET * float(np.einsum("ij,ij->i", blocks, blocks).mean())
    marks = _landmarks(blocks, quiet)
    if len(marks) < 2:
        return []
    prints = np.array(
        [_fingerprint(dry[mark : mark + _LANDMARK_BLOCKS * block], sample_rate) for mark in marks]
    )
    repeats: list[Repeat] = []
    for index, mark in enumerate(marks):
        covered = repeats[-1].stop if repeats else 0
        if mark < covered:
            continue
        earlier = int(np.searchsorted(marks, mark - _SHORTEST_BLOCKS * block, "right"))
        likeness = prints[:earlier] @ prints[index]
        alike = np.flatnonzero(likeness > 0.9)
        for other in alike[np.argsort(-likeness[alike], kind="stable")[:_CANDIDATES]]:
            if repeat := _grow(dry, int(mark), int(mark - marks[other]), block, quiet, covered):
                repeats.append(repeat)
                break
    return repeats


def _landmarks(blocks: Samples, quiet: float) -> np.ndarray:
    """Local peaks, which fall on the same spot in every copy."""
    peaks = np.maximum(blocks.max(axis=1), -blocks.min(axis=1))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(peaks, 2), 5).max(axis=1)
    chosen = np.flatnonzero((peaks == around) & (peaks**2 * blocks.shape[1] > 100 * quiet))
    chosen = chosen[chosen < len(blocks) - _LANDMARK_BLOCKS - 1]
    return np.array([index * blocks.shape[1] + np.abs(blocks[index]).argmax() for index in chosen], int)


def _fingerprint(samples: Samples, sample_rate: int) -> np.ndarray:
    """The low end's whitened spectrum, phase included, so that another pluck of the same note differs."""
    spectrum = fft.rfft(samples)[::2][round(5 * len(samples) / sample_rate * 8) :][:192]
    flat = (spectrum / (np.abs(spectrum) + 1e-30)).astype(np.complex64).view(np.float32)
    return np.asarray(flat / (np.linalg.norm(flat) + 1e-30))


def _grow(dry: Samples, mark: int, offset: int, block: int, quiet: float, earliest: int) -> Repeat | None:
    """Extend a match both ways. It takes in the block at each end in which the copy stops."""
    earliest = max(earliest, offset)
    sounding, ends = 0, []
    for step in (-block, block):
        position, end = (mark, mark) if step > 0 else (mark - block, mark)
        while earliest <= position <= len(dry) - block:
            copy, original = (
                dry[position : position + block],
                dry[position - offset : position - offset + block],
            )
            energies = float(copy @ copy), float(original @ original)
            if max(energies) > quiet:
                if float(copy @ original) ** 2 <= _MATCH * energies[0] * energies[1]:
                    break
                sounding, end = sounding + 1, position + max(step, 0)
            position += step
        ends.append(end + step)
    if sounding < _SHORTEST_BLOCKS:
        return None
    return Repeat(max(ends[0], earliest), min(ends[1], len(dry)), offset)
