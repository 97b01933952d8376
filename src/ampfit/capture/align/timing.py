"""The findings on how the two signals line up in time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ampfit.capture.align.lags import MAX_LAG_SECONDS
from ampfit.capture.align.timeline import Timeline
from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import Finding, clock, finding
from ampfit.capture.ingest import MIN_SECONDS
from ampfit.capture.spectra import LOW_RATE, decibels, mean_power
from ampfit.config.knobs import described
from ampfit.text import first_few

_NOT_MENDED = "It is not mended, because align.latency_samples is set."
_MISSING_SECONDS = 0.5
_MOST_JUMPS, _MOST_NAMED = 5, 10
_MOST_EARLY_SECONDS = 8 / 48_000


def of_take(take: Take, timeline: Timeline, capture: Capture, mended: bool) -> Iterator[Finding]:
    if not timeline.related:
        yield _unrelated(take, capture.sample_rate, forced=not mended)
    if timeline.is_doubtful:
        message = (
            f"Take '{take.name}': the wet signal follows the dry one only faintly. An extreme fuzz does "
            "that, and so does another performance of the same part. If the dry file is the very one that "
            "was played, go on: more playing, with short notes, makes the latency surer."
        )
        yield finding("weak_match", message, take.name, 0)
    if stray := timeline.stray:
        message = (
            f"Take '{take.name}': from about {clock(stray.start / LOW_RATE)} to "
            f"{clock(stray.stop / LOW_RATE)} the wet signal does not follow the dry one. One of them was "
            "probably edited or punched in there. Cut that stretch from both files, or record again."
        )
        yield finding("partly_unrelated", message, take.name, stray.start / LOW_RATE)
    if timeline.drift:
        slip = abs(timeline.drift) * len(take.dry) * capture.dry_file_rate / capture.sample_rate
        message = (
            f"Take '{take.name}': the wet signal's clock runs {abs(timeline.drift) * 1e6:.1f} ppm "
            f"{'fast' if timeline.drift > 0 else 'slow'}, which adds up to {slip:,.0f} samples by the end. "
            f"Two devices probably played and recorded it. {'This is corrected.' if mended else _NOT_MENDED} "
            "To avoid it, play and record with one interface."
        )
        yield finding("clock_drift", message, take.name, 0)
    jumps = list(pairwise(timeline.pieces))
    for count, (before, after) in enumerate(jumps[:_MOST_JUMPS], 1):
        seconds = (before.stop + min(after.start - before.stop, LOW_RATE // 5) / 2) / LOW_RATE
        step = round((after.lag - before.lag) * capture.dry_file_rate / LOW_RATE)
        more = f" {len(jumps) - count} more jumps follow." if count == _MOST_JUMPS < len(jumps) else ""
        message = (
            f"Take '{take.name}': at {clock(seconds)} the latency jumps by {step:+,} samples, as after a "
            f"dropout or an edit.{more} "
            f"{'The take is cut there and each piece is aligned.' if mended else _NOT_MENDED} If you made no "
            "edit, raise the audio buffer size before you record again."
        )
        yield finding("latency_jump", message, take.name, seconds)


def _unrelated(take: Take, sample_rate: int, forced: bool) -> Finding:
    for role, samples in (("wet", take.wet), ("dry", take.dry)):
        size = sample_rate // 5
        levels_db = decibels(
            np.array([mean_power(samples[i : i + size]) for i in range(0, len(samples) - size, size)])
        )
        if levels_db.max() < min(-45, np.median(levels_db) + 3):
            message = (
                f"Take '{take.name}': the {role} signal holds only hiss or hum, at {levels_db.max():.0f} "
                "dBFS. Check the cable, the input that was recorded, and that the device was on."
            )
            if take.setting and role == "wet":
                message += f" If {described(take.setting)} is meant to be silent, leave {take.file} out."
            return finding("silent", message, take.name, 0)
    message = (
        f"Take '{take.name}': the wet signal does not follow the dry one at any latency up to "
        f"{MAX_LAG_SECONDS} s. They are probably different performances, or one was stretched or "
        "pitch-shifted. Use the very file that was played into the device."
    )
    found = finding("unrelated", message, take.name, 0)
    return replace(found, severity="warning") if forced else found


def of_overlap(capture: Capture, aligned: Sequence[Take]) -> Iterator[Finding]:
    """Takes of which alignment leaves too little, or whose wet recording was stopped early."""
    rate = capture.sample_rate
    for take in capture.takes:
        pieces = [piece for piece in aligned if piece.name == take.name]
        seconds = sum(len(piece.dry) for piece in pieces) / rate
        if seconds < MIN_SECONDS - _MISSING_SECONDS:
            message = (
                f"Take '{take.name}': once aligned, the dry and wet signals overlap for only {seconds:.1f} "
                "s. Record the whole of the dry signal, and check align.latency_samples if you set it."
            )
            yield finding("too_short", message, take.name, 0)
            continue
        end = pieces[-1].start_samples + len(pieces[-1].dry)
        missing = min(len(take.dry) - end, len(take.dry) - len(take.wet)) / rate
        reported = any(item.code == "truncated" and item.take == take.name for item in capture.findings)
        if (
            missing > _MISSING_SECONDS
            and mean_power(take.dry[end:]) > 0.01 * mean_power(take.dry)
            and not reported
        ):
            message = (
                f"Take '{take.name}': the wet signal ends at {clock(end / rate)}, with "
                f"{(len(take.dry) - end) / rate:.1f} s of the dry signal still to play. The recording or the "
                "export probably stopped early. What is there is used; record to the end to get the rest."
            )
            yield finding("truncated", message, take.name, end / rate)


def of_latencies(aligned: Sequence[Take]) -> Iterator[Finding]:
    first = {take.name: take.latency_samples for take in reversed(aligned)}
    if len(set(first.values())) > 1:
        listed = first_few([f"{name} {latency}" for name, latency in reversed(first.items())], _MOST_NAMED)
        message = f"The takes differ in latency, so each is aligned by its own. In samples: {listed}."
        yield finding("latency_differs", message)


def of_shifted_takes(aligned: Sequence[Take], shared: int | None) -> Iterator[Finding]:
    """With knobs, takes share a latency unless they were really moved."""
    first = {take.name: take.latency_samples for take in reversed(aligned)}
    shifts = [
        f"'{name}' by {latency - shared:+,} samples"
        for name, latency in reversed(first.items())
        if latency is not None and shared is not None and latency != shared
    ]
    if shifts:
        message = (
            f"{'One take is' if len(shifts) == 1 else 'Some takes are'} shifted against the rest, as by "
            f"another buffer size or a slipped export: {first_few(shifts, _MOST_NAMED)}. "
            "This is corrected, but a knob moves the response too, so it may be a sample or two "
            "out. To be exact, record every setting in one go."
        )
        yield finding("latency_differs", message)


def of_typed_latency(
    typed: int, measured: Sequence[Take], margin_samples: int, dry_file_rate: int
) -> Iterator[Finding]:
    """The measurement errs early, so only a latency beyond that error is surely too long."""
    onsets = {
        take.name: take.latency_samples + margin_samples
        for take in measured
        if take.latency_samples is not None
    }
    if onsets and typed > min(onsets.values()) + max(8, _MOST_EARLY_SECONDS * dry_file_rate):
        name = min(onsets, key=onsets.__getitem__)
        message = (
            f"align.latency_samples is {typed}, but take '{name}' answers after about {onsets[name]} "
            "samples. A model would have to answer before it hears the note, and will be poor. Lower the "
            "setting, or remove it."
        )
        yield finding("latency_too_long", message, name, 0)
