"""Passages of the dry signal that copy earlier ones: at any level, inverted, or through a filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.capture.spectra import LOW_RATE, at_low_rate, excerpt, power, spectra_of, whitened

# Exact copies are found in linear time, and to the sample.
_REPEAT_BLOCK_SECONDS = 0.05
_SHORTEST_BLOCKS = 20  # a second of sound; a held note resembles itself for less
_LANDMARK_BLOCKS = 4
_MATCH = 0.98  # squared correlation; the slack is for copies that were dithered or resampled
_QUIET = 1e-5  # of the mean power
_CANDIDATES = 3

# A filter moves the peaks, so its copies are found by correlating the whitened signal with itself.
_CHUNK = 1 << 21
_MOST_OFFSETS = 16  # for each pair of chunks
_CLEAR = 8  # deviations of chance
_STEP = LOW_RATE // 8
_FEWEST_STEPS = 16  # 2 s, since one note is nearly a filtered copy of another
_COHERENT = 0.8


@dataclass(frozen=True, order=True)
class Repeat:
    """Samples `start` to `stop` of the joined takes copy those `offset` samples earlier."""

    start: int
    stop: int
    offset: int


def find_repeats(signals: Sequence[Samples], sample_rate: int) -> list[Repeat]:
    """Repeats in order, none overlapping another."""
    dry = signals[0] if len(signals) == 1 else np.concatenate(signals)
    repeats = exact_copies(dry, sample_rate)
    for copy in _filtered_copies(dry, sample_rate, list(repeats)):
        free = gaps([(one.start, one.stop) for one in repeats], copy.start, copy.stop)
        repeats = sorted([*repeats, *(Repeat(start, stop, copy.offset) for start, stop in free)])
    return repeats


def gaps(spans: Sequence[tuple[int, int]], start: int, stop: int) -> list[tuple[int, int]]:
    """What the spans, in order, leave of samples `start` to `stop`."""
    covered = accumulate((last for _, last in spans), max, initial=start)
    left = zip(covered, (*(min(first, stop) for first, _ in spans), stop), strict=True)
    return [(first, last) for first, last in left if first < last]


def exact_copies(dry: Samples, sample_rate: int) -> list[Repeat]:
    """Copies at any level and polarity, to the sample."""
    block = round(_REPEAT_BLOCK_SECONDS * sample_rate)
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
        likeness = np.abs(prints[:earlier] @ prints[index])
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
            copy, original = (dry[at : at + block] for at in (position, position - offset))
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


def _filtered_copies(dry: Samples, sample_rate: int, exact: list[Repeat]) -> Iterator[Repeat]:
    white, scale = whitened(at_low_rate(dry, sample_rate)), sample_rate / LOW_RATE
    originals = white.copy()
    for repeat in exact:
        white[int(repeat.start / scale) : int(repeat.stop / scale) + 1] = 0
    for offset in _likely_offsets(white):
        steps = (len(white) - offset) // _STEP
        copy, original = (one[: steps * _STEP].reshape(-1, _STEP) for one in (white[offset:], originals))
        products, *energies = (
            np.einsum("ij,ij->i", *pair) for pair in ((copy, original), (copy, copy), (original, original))
        )
        likeness = products / np.sqrt(energies[0] * energies[1] + 1e-9)
        alike = np.flatnonzero(likeness * np.sign(likeness.sum()) > 0.2)
        for run in np.split(alike, np.flatnonzero(np.diff(alike) > 4) + 1):
            if len(run) < _FEWEST_STEPS:
                continue
            start, stop = offset + int(run[0]) * _STEP, offset + int(run[-1] + 1) * _STEP
            # A long note or a hum is as coherent with any other stretch of itself.
            here, beside = (
                _coherence(white[start:stop], excerpt(originals, start - offset + shift, stop - start))
                for shift in (0, _STEP)
            )
            if here > _COHERENT and beside < _COHERENT / 2:
                white[start:stop] = 0
                first, last = max(start - 2 * _STEP, offset), stop + 2 * _STEP
                yield Repeat(round(first * scale), min(round(last * scale), len(dry)), round(offset * scale))


def _likely_offsets(white: Samples) -> list[int]:
    """The clearest first."""
    chunk = min(_CHUNK, fft.next_fast_len(len(white), real=True))
    spectra = [fft.rfft(white[start : start + chunk], 2 * chunk) for start in range(0, len(white), chunk)]
    found = []
    for later, earlier in zip(*np.tril_indices(len(spectra)), strict=True):
        fit = np.abs(np.roll(fft.irfft(spectra[later] * spectra[earlier].conj()), chunk)) / np.sqrt(chunk)
        first = (later - earlier - 1) * chunk
        fit[: max(0, _FEWEST_STEPS * _STEP // 2 - first)] = 0
        for _ in range(_MOST_OFFSETS):
            if fit[peak := int(fit.argmax())] < _CLEAR:
                break
            found.append((-float(fit[peak]), int(first + peak)))
            fit[max(0, peak - _STEP) : peak + _STEP] = 0
    return [offset for _, offset in sorted(found) if offset < len(white)]


def _coherence(copy: Samples, original: Samples) -> float:
    """In the frequencies that one filter explains best: the rest may have been filtered away."""
    first, second = (spectra_of(one, 512, 256)[:, 8:200] for one in (copy, original))
    shares = power((first * second.conj()).sum(axis=0)) / (power(first).sum(0) * power(second).sum(0) + 1e-9)
    return float(np.quantile(shares, 0.7))
