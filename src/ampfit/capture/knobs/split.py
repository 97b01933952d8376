"""Splitting takes with settings. The dry audio is split once, and every take of it is cut alike."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import Finding, UnusableCapture, finding
from ampfit.capture.knobs.left_out import choose_left_out
from ampfit.capture.knobs.passages import WINDOWS_PER_SECOND, DryAudio, Passage, find_passages
from ampfit.capture.rests import ENOUGH_SECONDS
from ampfit.config.capture import SplitSettings
from ampfit.config.knobs import described

_TRAIN, _VALIDATION, _TEST, _LEFT_OUT = range(4)
_LEAST_SHARE = 0.5  # every setting must give each part this much of its configured fraction
_EDGE_SECONDS = 0.25  # what latencies and exports take off the ends of takes


class TakeSpan(NamedTuple):
    """Samples of a take, and how many takes of their part have the same dry audio."""

    take: int
    start: int
    stop: int
    repeats: int


def split_takes(capture: Capture, settings: SplitSettings) -> tuple[list[list[TakeSpan]], list[Finding]]:
    """The training, validation and test parts, and the test audio of the settings that are left out."""
    dry, groups = find_passages(capture), capture.by_setting
    held = np.array([np.any([dry.held_by(take) for take in group], axis=0) for group in groups])
    labels = _window_parts(dry, held, settings)
    left_out = choose_left_out(capture, held & dry.sounding, settings.left_out)
    runs = _runs(dry.windows, labels)
    parts: list[list[tuple[int, Passage]]] = [[], [], [], []]
    for number, group in enumerate(groups):
        for take in group:
            for part, passage in _in_parts(dry.takes[take], runs, _first_wet_sample(capture, take)):
                if number not in left_out or part == _TEST:
                    parts[_LEFT_OUT if number in left_out else part].append((take, passage))
    tested = _trimmed_alike(parts[_TEST] + parts[_LEFT_OUT], capture.sample_rate)
    parts[_TEST], parts[_LEFT_OUT] = tested[: len(parts[_TEST])], tested[len(parts[_TEST]) :]
    parts[:_TEST] = [_trimmed_alike(part, capture.sample_rate) for part in parts[:_TEST]]
    spans = [_with_repeats(part, capture.sample_rate // WINDOWS_PER_SECOND) for part in parts]
    _check_every_setting(capture, spans, left_out)
    return spans, list(_too_little_variety(capture, dry))


def _window_parts(dry: DryAudio, held: NDArray[np.bool_], settings: SplitSettings) -> NDArray[np.intp]:
    """Each window's part. If a setting has only one end of a recording, that end is split separately."""
    groups, waiting = dry.recording, list(range(len(held)))
    shares = np.array([0, settings.validation_fraction, settings.test_fraction])
    shares[_TRAIN] = 1 - shares.sum()
    while True:
        labels = _labels(groups, dry.sounding, shares, settings)
        counts = {one: np.bincount(labels[held[one] & dry.sounding], minlength=3) for one in waiting}
        short = [one for one, has in counts.items() if (has < _LEAST_SHARE * shares * has.sum()).any()]
        if not short:
            return labels
        waiting.remove(smallest := min(short, key=lambda one: counts[one].sum()))
        groups = np.unique(2 * groups + held[smallest], return_inverse=True)[1]


def _labels(
    groups: NDArray[np.intp],
    sounding: NDArray[np.bool_],
    shares: NDArray[np.float64],
    settings: SplitSettings,
) -> NDArray[np.intp]:
    """The shares are of the playing, so that no part is left with a take's closing silence alone."""
    labels, random = np.zeros(len(groups), np.intp), np.random.RandomState(settings.seed % 2**32)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        played = np.cumsum(sounding[members])
        counts = np.maximum(1, np.rint(shares * played[-1]))
        counts[_TRAIN] = played[-1] - counts[_VALIDATION:].sum()
        order = random.permutation(3) if settings.method == "shuffled" else np.arange(3)
        if counts[_TRAIN] > 0:
            labels[members] = order[np.searchsorted(np.cumsum(counts[order])[:2], played)]
    return labels


def _runs(windows: NDArray[np.int64], labels: NDArray[np.intp]) -> NDArray[np.int64]:
    """Rows of a start, a stop and a part."""
    breaks = np.flatnonzero((windows[1:, 0] != windows[:-1, 1]) | (np.diff(labels) != 0)) + 1
    firsts, lasts = np.r_[0, breaks], np.r_[breaks - 1, len(labels) - 1]
    return np.column_stack([windows[firsts, 0], windows[lasts, 1], labels[firsts]])


def _first_wet_sample(capture: Capture, take: int) -> int:
    """Some exports blank the start of the wet signal, which is not the device's doing."""
    one: Take = capture.takes[take]
    head = one.wet[: round(_EDGE_SECONDS * capture.sample_rate)]
    first = int(np.argmax(head != head[0]))
    return first if first > capture.sample_rate // 200 else 0


def _in_parts(
    passages: Sequence[Passage], runs: NDArray[np.int64], first: int
) -> Iterator[tuple[int, Passage]]:
    for passage in passages:
        shift = passage.origin - passage.start
        begin, end = max(passage.start, first) + shift, passage.origin_stop
        for start, stop, part in runs[(runs[:, 1] > begin) & (runs[:, 0] < end)].tolist():
            start, stop = max(start, begin), min(stop, end)
            if start < stop:
                yield part, Passage(start - shift, stop - shift, start)


def _trimmed_alike(part: Sequence[tuple[int, Passage]], rate: int) -> list[tuple[int, Passage]]:
    """Passages that differ only a little at their ends are all cut down to what they share."""
    starts, stops = (np.array([getattr(one, end) for _, one in part]) for end in ("origin", "origin_stop"))
    trimmed, reach = [], _EDGE_SECONDS * rate
    for take, passage in part:
        start, stop = passage.origin, passage.origin_stop
        shared = np.minimum(stops, stop) - np.maximum(starts, start)
        alike = (shared > 0.75 * (stop - start)) & (starts - start <= reach) & (stop - stops <= reach)
        start, stop, shift = int(starts[alike].max()), int(stops[alike].min()), start - passage.start
        trimmed.append((take, Passage(start - shift, stop - shift, start)))
    return trimmed


def _with_repeats(part: Sequence[tuple[int, Passage]], window: int) -> list[TakeSpan]:
    """In the takes' order, without spans under a window long. Neighbours with equal repeats are joined."""
    part = sorted((take, one) for take, one in part if one.stop - one.start >= window)
    takes, starts, stops = (
        np.array([(take, one.origin, one.origin_stop) for take, one in part]).reshape(-1, 3).T
    )
    spans: list[TakeSpan] = []
    for take, one in part:
        shared = np.minimum(stops, one.origin_stop) - np.maximum(starts, one.origin)
        repeats = int(np.sum(np.bincount(takes, np.maximum(shared, 0)) > (one.stop - one.start) / 2))
        touches = spans and (spans[-1].take, spans[-1].stop, spans[-1].repeats) == (take, one.start, repeats)
        spans.append(TakeSpan(take, spans.pop().start if touches else one.start, one.stop, repeats))
    return spans


def _check_every_setting(capture: Capture, spans: Sequence[Sequence[TakeSpan]], left_out: set[int]) -> None:
    present, errors = [{one.take for one in part} for part in spans], []
    for number, group in enumerate(capture.by_setting):
        needed = [_LEFT_OUT] if number in left_out else [_TRAIN, _TEST]
        if not present[_VALIDATION] or any(present[part].isdisjoint(group) for part in needed):
            take = capture.takes[group[0]]
            message = (
                f"Take '{take.name}': too little is played at {described(take.setting, capture.knobs)} to "
                "both train and test on. Record it for longer, or leave it out."
            )
            errors.append(finding("too_short", message, take.name))
    if errors:
        raise UnusableCapture([*capture.findings, *errors])


def _too_little_variety(capture: Capture, dry: DryAudio) -> Iterator[Finding]:
    seconds = float(np.diff(dry.windows).sum()) / capture.sample_rate
    if seconds < ENOUGH_SECONDS and all(item.code != "little_audio" for item in capture.findings):
        message = (
            f"The takes hold only {np.floor(seconds * 10) / 10:g} s of different playing between them. A "
            "model would learn the knobs, but on these few notes alone. Add a minute or two of other "
            "playing, at any of the settings."
        )
        yield finding("little_audio", message)
