"""Sharing an aligned capture out to training, validation and test, so that nothing leaks between them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft

from ampfit.audio.parts import Part, Parts, Segment
from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture
from ampfit.capture.findings import Finding, UnusableCapture, clock, finding
from ampfit.config.capture import SplitSettings
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document

PART_NAMES = ("train", "validation", "test")
_KIND = "ampfit-split"
_VERSION = 1
_WINDOWS_PER_SECOND = 10  # borders fall on whole 100 ms windows
_FEWEST_WINDOWS = 15

# Repeats are passages of the dry signal that copy earlier ones, at any level. They are found in linear time.
_REPEAT_BLOCK_SECONDS = 0.05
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


class Span(NamedTuple):
    """Samples `start` to `stop` of `capture.takes[take]`."""

    take: int
    start: int
    stop: int


@dataclass(frozen=True)
class Split:
    train: tuple[Span, ...]
    validation: tuple[Span, ...]
    test: tuple[Span, ...]
    findings: tuple[Finding, ...] = ()


class _Run(NamedTuple):
    """Samples of the takes joined end to end, and the index of their part."""

    start: int
    stop: int
    part: int = 0


def plan_split(capture: Capture, settings: SplitSettings) -> Split:
    window = capture.sample_rate // _WINDOWS_PER_SECOND
    joins = [0, *np.cumsum([len(take.dry) for take in capture.takes]).tolist()]
    takes = _whole_takes(capture, joins)
    runs, findings = _deal([[take] for take in takes], settings, window), []
    repeats = find_repeats([take.dry for take in capture.takes], capture.sample_rate)
    if leak := next((repeat for repeat in repeats if _leaks(repeat, runs)), None):
        originals = [_without(take, repeats) for take in takes]
        mendable = sum(map(_length, originals)) >= _FEWEST_WINDOWS * window
        if mendable:
            runs = _with_copies(_deal([take for take in originals if take], settings, window), repeats)
        findings.append(_repeat_finding(capture, joins, leak, repeats, mendable))
    train, validation, test = (_spans(runs, part, joins, window) for part in range(3))
    if not (train and validation and test):
        message = f"{capture.seconds:.1f} s of audio is too little to split three ways. Record for longer."
        raise UnusableCapture([*capture.findings, finding("too_short", message)])
    return Split(train, validation, test, tuple(findings))


def cut_parts(capture: Capture, split: Split) -> Parts:
    """Views of the capture's audio, with a second of lead-in for each segment where its take has one."""

    def cut(spans: tuple[Span, ...]) -> Part:
        segments = []
        for index, start, stop in spans:
            if index >= len(capture.takes) or stop > len(capture.takes[index].dry):
                raise FormatError("The stored split belongs to another capture. Run `dvc repro` again.")
            take = capture.takes[index]
            lead_in = take.dry[max(0, start - capture.sample_rate) : start]
            segments.append(Segment(take.name, take.dry[start:stop], take.wet[start:stop], lead_in, take.tag))
        return tuple(segments)

    return Parts(capture.sample_rate, cut(split.train), cut(split.validation), cut(split.test))


def save_split(split: Split, path: Path) -> None:
    parts = {name: [span._asdict() for span in getattr(split, name)] for name in PART_NAMES}
    write_document(path, _KIND, _VERSION, {**parts, "findings": [asdict(item) for item in split.findings]})


def load_split(path: Path) -> Split:
    document = read_document(path, _KIND, _VERSION)
    try:
        train, validation, test = (tuple(Span(**span) for span in document[name]) for name in PART_NAMES)
        return Split(train, validation, test, tuple(Finding(**item) for item in document["findings"]))
    except (KeyError, TypeError) as error:
        raise FormatError(f"{path}: this split is damaged. Delete it and run `dvc repro`.") from error


def _whole_takes(capture: Capture, joins: list[int]) -> list[_Run]:
    """The pieces of a take that was cut at a latency jump count as one take."""
    groups = (list(group) for _, group in groupby(range(len(joins) - 1), lambda i: capture.takes[i].name))
    return [_Run(joins[group[0]], joins[group[-1] + 1]) for group in groups]


def _deal(takes: list[list[_Run]], settings: SplitSettings, window: int) -> list[_Run]:
    if settings.method == "shuffled":
        return sorted(_deal_shuffled(takes, settings))
    groups = takes if settings.method == "per_take" else [[run for take in takes for run in take]]
    runs = []
    for group in groups:
        train, validation = _counts(_length(group) // window, settings)
        borders = pairwise((0, train * window, (train + validation) * window, _length(group)))
        runs += [run for part, border in enumerate(borders) for run in _slice(group, *border, part)]
    return runs


def _deal_shuffled(takes: list[list[_Run]], settings: SplitSettings) -> list[_Run]:
    count = settings.pieces_per_take
    pieces = [
        (take, _length(take) * i // count, _length(take) * (i + 1) // count)
        for take in takes
        for i in range(count)
    ]
    if len(pieces) < 3:
        raise ConfigError("split.method=shuffled needs three pieces or more. Raise split.pieces_per_take.")
    train, validation = _counts(len(pieces), settings)
    # RandomState's stream is frozen, so the split outlives NumPy upgrades.
    places = np.random.RandomState(settings.seed % 2**32).permutation(len(pieces))
    parts = np.searchsorted([train, train + validation], places, "right").tolist()
    return [run for piece, part in zip(pieces, parts, strict=True) for run in _slice(*piece, part)]


def _counts(total: int, settings: SplitSettings) -> tuple[int, int]:
    """How many units go to training and to validation. Both round down, and every part gets one."""
    validation = max(1, math.floor(total * settings.validation_fraction + 1e-9))
    train = math.floor(total * (1 - settings.validation_fraction - settings.test_fraction) + 1e-9)
    return max(1, min(train, total - validation - 1)), validation


def _length(runs: list[_Run]) -> int:
    return sum(run.stop - run.start for run in runs)


def _slice(runs: list[_Run], start: int, stop: int, part: int) -> list[_Run]:
    """Samples `start` to `stop`, counted along the runs."""
    sliced, passed = [], 0
    for run in runs:
        sliced += _within([run._replace(part=part)], run.start + start - passed, run.start + stop - passed)
        passed += run.stop - run.start
    return sliced


def _within(runs: list[_Run], start: int, stop: int) -> list[_Run]:
    clipped = (_Run(max(run.start, start), min(run.stop, stop), run.part) for run in runs)
    return [run for run in clipped if run.start < run.stop]


def _originals(repeat: Repeat, runs: list[_Run], start: int, stop: int) -> list[_Run]:
    """The parts that hold the originals of samples `start` to `stop`, moved onto the copy."""
    found = _within(runs, start - repeat.offset, stop - repeat.offset)
    return [_Run(run.start + repeat.offset, run.stop + repeat.offset, run.part) for run in found]


def _leaks(repeat: Repeat, runs: list[_Run]) -> bool:
    originals = _originals(repeat, runs, repeat.start, repeat.stop)
    return any(copy.part != run.part for run in originals for copy in _within(runs, run.start, run.stop))


def _without(take: _Run, repeats: list[Repeat]) -> list[_Run]:
    edges = [0, *(edge for repeat in repeats for edge in (repeat.start, repeat.stop)), take.stop]
    return _within([_Run(*gap) for gap in zip(edges[::2], edges[1::2], strict=True)], take.start, take.stop)


def _with_copies(runs: list[_Run], repeats: list[Repeat]) -> list[_Run]:
    """Each copy joins the part of its original. A loop copies itself, one turn at a time."""
    runs = list(runs)
    for repeat in repeats:
        for start in range(repeat.start, repeat.stop, repeat.offset):
            runs += _originals(repeat, runs, start, min(start + repeat.offset, repeat.stop))
    return sorted(runs)


def _spans(runs: list[_Run], part: int, joins: list[int], window: int) -> tuple[Span, ...]:
    """One part's runs, merged where they touch and cut at the joins. Scraps under a window are dropped."""
    merged: list[_Run] = []
    for run in (run for run in runs if run.part == part):
        touches = merged and merged[-1].stop == run.start
        merged.append(_Run(merged.pop().start, run.stop) if touches else run)
    return tuple(
        Span(take, run.start - start, run.stop - start)
        for take, (start, stop) in enumerate(pairwise(joins))
        for run in _within(merged, start, stop)
        if run.stop - run.start >= window
    )


def _repeat_finding(
    capture: Capture, joins: list[int], leak: Repeat, repeats: list[Repeat], mended: bool
) -> Finding:
    def place(position: int) -> tuple[str, float]:
        # A repeat's edge may reach a little into the take before.
        index = int(np.searchsorted(joins[:-1], position + capture.sample_rate // 10, "right")) - 1
        take = capture.takes[index]
        return take.name, (take.start_samples + max(0, position - joins[index])) / capture.sample_rate

    (take, seconds), (first_take, first_seconds) = place(leak.start), place(leak.start - leak.offset)
    total = sum(repeat.stop - repeat.start for repeat in repeats) / capture.sample_rate
    elsewhere = "" if first_take == take else f" of take '{first_take}'"
    outcome = (
        "Each copy goes into the same part as its original, so that no model is tested on what it trained on."
        if mended
        else "Too little else is left to test on, so the scores will flatter the model. Play more."
    )
    message = (
        f"Take '{take}': the dry signal at {clock(seconds)} repeats what is at {clock(first_seconds)}"
        f"{elsewhere} ({total:.0f} s of repeats in all), as in a "
        f"loop or a standard reamp file. {outcome}"
    )
    return finding("repeated_passage", message, take, seconds)


def find_repeats(signals: Sequence[Samples], sample_rate: int) -> list[Repeat]:
    """Repeats in order, none overlapping another."""
    dry = signals[0] if len(signals) == 1 else np.concatenate(signals)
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
