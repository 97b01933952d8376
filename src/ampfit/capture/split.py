"""Splitting an aligned capture into training, validation and test parts that share no audio."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ampfit.audio.parts import Part, Parts, Segment
from ampfit.capture.capture import Capture
from ampfit.capture.findings import Finding, UnusableCapture, clock, finding
from ampfit.capture.knobs.split import split_takes
from ampfit.capture.repeats import Repeat, find_repeats, gaps
from ampfit.capture.rests import find_rests
from ampfit.config.capture import SplitSettings
from ampfit.config.knobs import Setting
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document

PART_NAMES = ("train", "validation", "test")
_KIND = "ampfit-split"
_VERSION = 2  # 2 added `left_out` and `repeats`
_WINDOWS_PER_SECOND = 10  # borders fall on whole 100 ms windows
_FEWEST_WINDOWS = 15
_REAMP_PASSAGE_SECONDS = (181, 190)  # NAM's standard reamp file ends as it begins
_LEAST_SHARE = 2 / 3  # long rests are cut out only if they leave a part less than this of its due playing


class Span(NamedTuple):
    """Samples `start` to `stop` of `capture.takes[take]`."""

    take: int
    start: int
    stop: int


@dataclass(frozen=True)
class Split:
    """With knobs, `left_out` is at settings that are only tested on, and `repeats` counts for each span the
    takes that share its dry audio."""

    train: tuple[Span, ...]
    validation: tuple[Span, ...]
    test: tuple[Span, ...]
    findings: tuple[Finding, ...] = ()
    left_out: tuple[Span, ...] = ()
    repeats: Mapping[Span, int] = field(default_factory=dict)


class _Run(NamedTuple):
    """Samples of the takes joined end to end, and the index of their part."""

    start: int
    stop: int
    part: int = 0


def plan_split(capture: Capture, settings: SplitSettings) -> Split:
    if capture.knobs:
        by_part, findings = split_takes(capture, settings)
        train, validation, test, left_out = (tuple(Span(*one[:3]) for one in part) for part in by_part)
        counts = {Span(*one[:3]): one.repeats for part in by_part for one in part}
        return Split(train, validation, test, tuple(findings), left_out, counts)
    window = capture.sample_rate // _WINDOWS_PER_SECOND
    joins = [0, *np.cumsum([len(take.dry) for take in capture.takes]).tolist()]
    takes = [[take] for take in _whole_takes(capture, joins)]
    repeats = find_repeats([take.dry for take in capture.takes], capture.sample_rate)
    if settings.method == "auto" and (playings := _reamp_passage(capture, joins, repeats)):
        return _split_reamp(*playings, joins, repeats, settings, window)
    runs, findings = _assign_with_repeats(capture, joins, takes, repeats, settings)
    rests = find_rests(capture.takes, capture.sample_rate)
    if rests and _length(played := _without([_Run(0, joins[-1])], rests)) >= _FEWEST_WINDOWS * window:
        takes = [_without(take, rests) for take in takes]
        fair, others = _assign_with_repeats(capture, joins, takes, repeats, settings)
        fair = _without(fair, rests)
        now, due = ([_length(one, part) for part in range(3)] for one in (_without(runs, rests), fair))
        if any(has < _LEAST_SHARE * wanted for has, wanted in zip(now, due, strict=True)):
            runs, findings = fair, [*others, _rest_finding(capture, joins, rests, _length(played))]
    train, validation, test = (_spans(runs, part, joins, window) for part in range(3))
    if not (train and validation and test):
        message = f"{capture.seconds:.1f} s of audio is too little to split three ways. Record for longer."
        raise UnusableCapture([*capture.findings, finding("too_short", message)])
    return Split(train, validation, test, tuple(findings))


def _reamp_passage(capture: Capture, joins: list[int], repeats: list[Repeat]) -> tuple[_Run, _Run] | None:
    """Both playings of the passage by which a take of NAM's standard reamp file is known."""
    start, stop = (seconds * capture.sample_rate for seconds in _REAMP_PASSAGE_SECONDS)
    copies = [_Run(repeat.start, repeat.stop) for repeat in repeats if repeat.offset == start]
    for join, take in zip(joins, capture.takes, strict=False):
        zero = join - take.start_samples
        last = _Run(zero + start, min(zero + stop, join + len(take.dry)))
        if copied := _within(copies, last.start, last.stop):
            # A file that was moved along a DAW's timeline has the passage somewhere else.
            is_in_place = _length(copies) - _length(copied) < capture.sample_rate / 4
            if is_in_place and _length(copied) > (stop - start) / 2:
                return _Run(join, zero + stop - start), last
    return None


def _split_reamp(
    first: _Run, last: _Run, joins: list[int], repeats: list[Repeat], settings: SplitSettings, window: int
) -> Split:
    """The `last` playing is the test part, as in NAM's trainer. The passage's other copies are in no part."""
    spans = sorted([first[:2], last[:2], *((repeat.start, repeat.stop) for repeat in repeats)])
    dealt = _assign([_without([_Run(0, joins[-1])], spans)], settings, window)
    # The usual test share is trained on.
    runs = _with_copies([run._replace(part=0) if run.part == 2 else run for run in dealt], repeats)
    runs = [*_without(runs, [last[:2]]), last._replace(part=2)]
    train, validation, test = (_spans(runs, part, joins, window) for part in range(3))
    message = (
        "This is NAM's standard reamp file. Its last nine seconds are the test part, so the ESR compares "
        "with the one that other trainers state."
    )
    return Split(train, validation, test, (finding("standard_reamp", message),))


def _assign_with_repeats(
    capture: Capture,
    joins: list[int],
    takes: list[list[_Run]],
    repeats: list[Repeat],
    settings: SplitSettings,
) -> tuple[list[_Run], list[Finding]]:
    window = capture.sample_rate // _WINDOWS_PER_SECOND
    runs = _assign([take for take in takes if take], settings, window)
    if not (leak := next((repeat for repeat in repeats if _leaks(repeat, runs)), None)):
        return runs, []
    originals = [_without(take, [(repeat.start, repeat.stop) for repeat in repeats]) for take in takes]
    can_separate = sum(map(_length, originals)) >= _FEWEST_WINDOWS * window
    if can_separate:
        runs = _with_copies(_assign([take for take in originals if take], settings, window), repeats)
    return runs, [_repeat_finding(capture, joins, leak, repeats, can_separate)]


def cut_parts(capture: Capture, split: Split) -> Parts:
    """Views of the capture's audio, with a second of lead-in for each segment where its take has one."""

    def cut(spans: tuple[Span, ...]) -> Part:
        segments = []
        for index, start, stop in spans:
            if index >= len(capture.takes) or stop > len(capture.takes[index].dry):
                raise FormatError("The stored split belongs to another capture. Run `dvc repro` again.")
            take = capture.takes[index]
            lead_in = take.dry[max(0, start - capture.sample_rate) : start]
            dry, wet = take.dry[start:stop], take.wet[start:stop]
            repeats = split.repeats.get(Span(index, start, stop), 1)
            segments.append(Segment(take.name, dry, wet, lead_in, take.tag, take.setting, repeats))
        return tuple(segments)

    train, validation, test = (cut(getattr(split, name)) for name in PART_NAMES)
    return Parts(capture.sample_rate, train, validation, test, capture.knobs, cut(split.left_out))


def left_out_settings(capture: Capture, split: Split) -> tuple[Setting, ...]:
    settings = (capture.takes[span.take].setting for span in split.left_out)
    return tuple({tuple(setting.values()): setting for setting in settings}.values())


def save_split(split: Split, path: Path) -> None:
    body = {
        **{name: [span._asdict() for span in getattr(split, name)] for name in PART_NAMES},
        "findings": [asdict(item) for item in split.findings],
        "left_out": [span._asdict() for span in split.left_out],
        "repeats": [span._asdict() | {"takes": count} for span, count in split.repeats.items()],
    }
    write_document(path, _KIND, _VERSION, body)


def load_split(path: Path) -> Split:
    document = read_document(path, _KIND, _VERSION)
    try:
        train, validation, test = (tuple(Span(**span) for span in document[name]) for name in PART_NAMES)
        findings = tuple(Finding(**item) for item in document["findings"])
        left_out = tuple(Span(**span) for span in document.get("left_out", ()))
        stored = document.get("repeats", ())
        repeats = {Span(*(one[key] for key in Span._fields)): one["takes"] for one in stored}
        return Split(train, validation, test, findings, left_out, repeats)
    except (KeyError, TypeError) as error:
        raise FormatError(f"{path}: this split is damaged. Delete it and run `dvc repro`.") from error


def _whole_takes(capture: Capture, joins: list[int]) -> list[_Run]:
    """The pieces of a take that was cut at a latency jump count as one take."""
    groups = (list(group) for _, group in groupby(range(len(joins) - 1), lambda i: capture.takes[i].name))
    return [_Run(joins[group[0]], joins[group[-1] + 1]) for group in groups]


def _assign(takes: list[list[_Run]], settings: SplitSettings, window: int) -> list[_Run]:
    if settings.method == "shuffled":
        return sorted(_assign_shuffled(takes, settings))
    groups = takes if settings.method == "per_take" else [[run for take in takes for run in take]]
    runs = []
    for group in groups:
        train, validation = _counts(_length(group) // window, settings)
        borders = pairwise((0, train * window, (train + validation) * window, _length(group)))
        runs += [run for part, border in enumerate(borders) for run in _slice(group, *border, part)]
    return runs


def _assign_shuffled(takes: list[list[_Run]], settings: SplitSettings) -> list[_Run]:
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


def _length(runs: list[_Run], part: int | None = None) -> int:
    return sum(run.stop - run.start for run in runs if part in (None, run.part))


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


def _without(runs: list[_Run], spans: list[tuple[int, int]]) -> list[_Run]:
    return [_Run(*gap, run.part) for run in runs for gap in gaps(spans, run.start, run.stop)]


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


def _place(capture: Capture, joins: list[int], position: int) -> tuple[str, float]:
    # A repeat's edge may reach a little into the take before.
    index = int(np.searchsorted(joins[:-1], position + capture.sample_rate // 10, "right")) - 1
    take = capture.takes[index]
    return take.name, (take.start_samples + max(0, position - joins[index])) / capture.sample_rate


def _rest_finding(capture: Capture, joins: list[int], rests: list[tuple[int, int]], played: int) -> Finding:
    take, seconds = _place(capture, joins, max(rests, key=lambda rest: rest[1] - rest[0])[0])
    message = (
        f"Take '{take}': nothing is played from {clock(seconds)}, as when a recorder is left running "
        f"({(joins[-1] - played) / capture.sample_rate:.0f} s of long rests in all). They are left out, so "
        "that training, validation and test each get their share of the playing."
    )
    return finding("long_rests", message, take, seconds)


def _repeat_finding(
    capture: Capture, joins: list[int], leak: Repeat, repeats: list[Repeat], separated: bool
) -> Finding:
    take, seconds = _place(capture, joins, leak.start)
    first_take, first_seconds = _place(capture, joins, leak.start - leak.offset)
    total = sum(repeat.stop - repeat.start for repeat in repeats) / capture.sample_rate
    elsewhere = "" if first_take == take else f" of take '{first_take}'"
    outcome = (
        "Each copy goes into the same part as its original, so that no model is tested on what it trained on."
        if separated
        else "Too little else is left to test on, so the scores will flatter the model. Play more."
    )
    message = (
        f"Take '{take}': the dry signal at {clock(seconds)} repeats what is at {clock(first_seconds)}"
        f"{elsewhere} ({total:.0f} s of repeats in all), as in a "
        f"loop or a standard reamp file. {outcome}"
    )
    return finding("repeated_passage", message, take, seconds)
