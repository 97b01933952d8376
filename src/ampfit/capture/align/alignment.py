"""Removing the latency, clock drift and latency jumps between dry and wet, and checking the pair."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.capture.align import timing
from ampfit.capture.align.jumps import Piece
from ampfit.capture.align.latency import Tracked, find_onsets
from ampfit.capture.align.sharing import shared_onsets
from ampfit.capture.align.timeline import (
    Timeline,
    faint_timeline,
    find_timeline,
    modulated_timeline,
    shared_timeline,
    without_chance_matches,
    without_drift,
)
from ampfit.capture.bad_takes import without_bad_takes
from ampfit.capture.capture import Capture, Take
from ampfit.capture.checks.diagnosis import diagnose
from ampfit.capture.checks.memory import impulse_response
from ampfit.capture.checks.repeatability import repeatability_esr, unrepeatable
from ampfit.capture.findings import merge_repeated
from ampfit.capture.rests import too_little_playing
from ampfit.capture.spectra import LOW_RATE, at_low_rate
from ampfit.config.capture import AlignSettings
from ampfit.dsp.resampling import delayed

_PLAIN_STRENGTH = 10  # a weaker match may be an octave fuzz


def align(capture: Capture, settings: AlignSettings) -> Capture:
    """Run every check that needs both signals. Raises UnusableCapture if a finding is an error.

    A typed latency is used as it is, for all takes: drift and jumps are then reported, but not mended.
    """
    typed = settings.latency_samples
    tracked = _track(capture)
    findings = list(capture.findings)
    for take, one in zip(capture.takes, tracked, strict=True):
        findings += timing.of_take(take, one.timeline, capture, mended=typed is None)
    if (usable := without_bad_takes(capture, findings)) is not capture:
        return align(usable, settings)
    measured = list(_measured_takes(capture, tracked, settings.margin_samples))
    if typed is None:
        takes = measured
    else:
        shift = _to_working_rate(typed, capture)
        takes = [_cut(take, take.wet, 0, len(take.dry), shift, typed) for take in capture.takes]
        findings += timing.of_typed_latency(typed, measured, settings.margin_samples, capture.dry_file_rate)
    findings += timing.of_overlap(capture, takes)
    if (usable := without_bad_takes(capture, findings)) is not capture:
        return align(usable, settings)
    modulation = next((one.timeline.modulation for one in tracked if one.timeline.modulation), None)
    found = diagnose(measured, capture.sample_rate, modulation)
    findings += [item for item in found if item.code not in {known.code for known in capture.findings}]
    latency = _commonest_latency(takes)
    own_clocks = {item.take for item in findings if item.code == "clock_drift"}
    steady = [take for take in takes if take.name not in own_clocks]
    findings += timing.of_shifted_takes(steady, latency) if capture.knobs else timing.of_latencies(takes)
    findings += too_little_playing(takes, capture.sample_rate)
    repeatability = repeatability_esr(replace(capture, takes=tuple(measured)))
    findings += unrepeatable(repeatability)
    response, lead_samples = impulse_response(takes, capture.sample_rate)
    return replace(
        capture,
        takes=tuple(takes),
        findings=merge_repeated(findings) if capture.knobs else tuple(findings),
        latency_samples=latency,
        response=response,
        response_lead_samples=lead_samples,
        repeatability_esr=repeatability,
    )


def _track(capture: Capture) -> list[Tracked]:
    """Each take's timeline. After a weak match the rectified dry signal is tried, as for an octave fuzz."""

    def timelines(probes: list[Samples]) -> list[Timeline]:
        pairs = zip(probes, wet_lows, strict=True)
        return [find_timeline(at_low_rate(probe, capture.sample_rate), wet) for probe, wet in pairs]

    def strength(found: list[Timeline]) -> float:
        return float(np.median([timeline.strength for timeline in found]))

    wet_lows = [at_low_rate(take.wet, capture.sample_rate) for take in capture.takes]
    probes = [take.dry for take in capture.takes]
    found = timelines(probes)
    if strength(found) < _PLAIN_STRENGTH:
        rectified = [np.abs(probe) for probe in probes]
        other = timelines(rectified)
        related, related_before = (sum(one.related for one in each) for each in (other, found))
        if related and (related, strength(other)) > (related_before, 1.2 * strength(found)):
            probes, found = rectified, other
    clearest = max(found, key=lambda timeline: (timeline.related, timeline.evidence))
    for index, (take, probe, wet_low) in enumerate(zip(capture.takes, probes, wet_lows, strict=True)):
        if not found[index].related:
            dry_low, probe_low = (at_low_rate(one, capture.sample_rate) for one in (take.dry, probe))
            found[index] = (
                modulated_timeline(dry_low, wet_low)
                or (shared_timeline(probe_low, wet_low, clearest) if clearest.related else None)
                or faint_timeline(dry_low, wet_low)
                or found[index]
            )
    return [
        Tracked(probe, without_drift(take.wet, timeline.drift), timeline)
        for probe, take, timeline in zip(probes, capture.takes, without_chance_matches(found), strict=True)
    ]


def _measured_takes(capture: Capture, tracked: list[Tracked], margin_samples: int) -> Iterator[Take]:
    related = [(take, one) for take, one in zip(capture.takes, tracked, strict=True) if one.timeline.related]
    if capture.knobs:
        onsets = shared_onsets(related, capture.knobs, capture.sample_rate)
    else:
        onsets = find_onsets([one for _, one in related], capture.sample_rate)
    for index, (take, one) in enumerate(related):
        pieces = [
            _cut_piece(capture, take, one.wet, piece, onsets[index, piece], margin_samples)
            for piece in one.timeline.pieces
        ]
        yield from [piece for piece in pieces if len(piece.dry) >= capture.sample_rate // 4]


def _cut_piece(capture: Capture, take: Take, wet: Samples, piece: Piece, onset: float, margin: int) -> Take:
    whole = math.floor(onset)
    latency = round(whole * capture.dry_file_rate / capture.sample_rate) - margin
    start, stop = (-(-edge * capture.sample_rate // LOW_RATE) for edge in (piece.start, piece.stop))
    stop = len(take.dry) if stop > len(take.dry) - capture.sample_rate // LOW_RATE - 2 else stop
    # The margin is taken off after the change of rate, so that takes keep their exact spacing.
    shift = whole + _to_working_rate(-margin, capture)
    cut = _cut(take, wet, start, stop, shift, latency)
    return replace(cut, wet=delayed(cut.wet, whole - onset)) if onset != whole and len(cut.wet) else cut


def _to_working_rate(latency_samples: int, capture: Capture) -> int:
    return latency_samples * capture.sample_rate // capture.dry_file_rate


def _cut(take: Take, wet: Samples, start: int, stop: int, shift: int, latency_samples: int) -> Take:
    """The part of dry samples `start` to `stop` that `wet` covers, `shift` samples later."""
    start = max(start, -shift)
    stop = max(start, min(stop, len(take.dry), len(wet) - shift))
    dry, wet = take.dry[start:stop], wet[start + shift : stop + shift]
    return replace(take, dry=dry, wet=wet, start_samples=start, latency_samples=latency_samples)


def _commonest_latency(takes: list[Take]) -> int | None:
    """The latency of most of the audio. A take counts with that of its first piece, whatever jumps follow."""
    first: dict[str, int | None] = {}
    lengths: Counter[int | None] = Counter()
    for take in takes:
        lengths[first.setdefault(take.name, take.latency_samples)] += len(take.dry)
    return lengths.most_common(1)[0][0]
