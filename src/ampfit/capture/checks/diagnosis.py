"""What an aligned capture shows about the device and the way it was recorded."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.capture.capture import Take
from ampfit.capture.checks.bleed import find_beat, find_dry_lead, stray_seconds
from ampfit.capture.checks.changes import find_change
from ampfit.capture.checks.dynamics import (
    FRAME_SECONDS,
    LEVEL_DB,
    FrameLevels,
    band_levels,
    disagreements,
    gated_frames,
    inverted_takes,
    joined,
    looks_swapped,
)
from ampfit.capture.checks.memory import REACH_SECONDS, Tail, find_tail, is_a_short_filter
from ampfit.capture.checks.noise import find_dropouts, hum_share, noise_share
from ampfit.capture.findings import Finding, clock, finding
from ampfit.capture.modulation import Modulation, find_modulation
from ampfit.capture.spectra import LOW_RATE, at_low_rate, is_sweeps, whitened
from ampfit.dsp.resampling import resample

_NOISY_ESR = 0.002
_EXCERPT_SECONDS = 40
_MOST_EXCERPTS = 12


@dataclass(frozen=True)
class _Views:
    """A take in the forms that the checks read."""

    take: Take
    start_seconds: float
    low: tuple[Samples, Samples]
    whitened: tuple[Samples, Samples]
    levels: FrameLevels


def diagnose(takes: Sequence[Take], sample_rate: int, modulation: Modulation | None) -> list[Finding]:
    """`modulation` is given if alignment has already found it."""
    views = [_views(take, sample_rate) for take in takes if take.dry.any() and take.wet.any()]
    if not views:
        return []
    # The checks below read the dynamics and the partials of playing.
    if all(is_sweeps(one.low[0]) for one in views):
        message = (
            "The dry signal holds nothing but sine sweeps. They show the latency, but not what the device "
            "does to chords and attacks, so most checks are skipped and a model will be poor. Add playing."
        )
        return [finding("only_sweeps", message)]
    is_filter = is_a_short_filter([one.low for one in views])
    findings = list(_modulation(modulation or find_modulation([one.low for one in views]), is_filter))
    is_modulated = bool(findings)
    # Tremolo and flanging widen the dynamics too, and a reversed pair looks gated and noisy.
    if not is_modulated and looks_swapped([one.low for one in views]):
        message = (
            "The dry signal is more compressed than the wet one, and amplifiers and pedals do the opposite. "
            "The two are probably exchanged. Give the plain instrument first and the device's output second."
        )
        return [finding("swapped", message)]
    if not is_modulated:  # modulation looks like a knob that moved
        findings += _changes(views)
    tail = None if is_filter else find_tail([one.low for one in views], [one.whitened for one in views])
    # If the dry signal leaks in early, the device looks like its echo. So a leak overrules a short tail.
    leak = [] if tail and tail.seconds >= REACH_SECONDS else _dry_bleed(views)
    findings += [*(leak or _memory(tail)), *_gate(views)]
    if not findings:  # each of those faults can look like bleed
        findings += _other_bleed(views)
    if not is_modulated:
        for setting in dict.fromkeys(tuple(one.take.setting.items()) for one in views):
            findings += _agreement([one for one in views if one.take.setting == dict(setting)])
    return [*findings, *_dropouts(takes, sample_rate), *_noise(views, sample_rate)]


def _views(take: Take, sample_rate: int) -> _Views:
    dry, wet = (
        resample(np.require(one, np.float32, ["C", "W"]), sample_rate, LOW_RATE)
        for one in (take.dry, take.wet)
    )
    low = at_low_rate(dry, LOW_RATE), at_low_rate(wet, LOW_RATE)
    flat = whitened(low[0]), whitened(low[1])
    return _Views(take, take.start_samples / sample_rate, low, flat, band_levels(dry, wet))


def _by_take(views: Sequence[_Views]) -> dict[str, list[_Views]]:
    """A take that was cut at a latency jump has several."""
    groups = defaultdict(list)
    for one in views:
        groups[one.take.name].append(one)
    return groups


def _modulation(modulation: Modulation | None, is_filter: bool) -> Iterator[Finding]:
    if modulation and (modulation.of_level or not is_filter):
        what, cause = (
            ("level", "tremolo")
            if modulation.of_level
            else ("tone or pitch", "chorus, flanger, phaser or vibrato")
        )
        rate = f", at about {modulation.rate_hz:.2g} Hz" if modulation.rate_hz else ""
        message = (
            f"Throughout, the wet signal's {what} moves by itself{rate}, as with a {cause}. A model cannot "
            "follow that. Switch the effect off, record again, and add it after the model."
        )
        yield finding("time_varying", message)


def _memory(tail: Tail | None) -> Iterator[Finding]:
    if tail:
        what = (
            f"echoes each note about {tail.seconds * 1000:.0f} ms later"
            if tail.is_echo
            else "rings on after each note"
        )
        limit = (
            f"A model remembers about {REACH_SECONDS * 1000:.0f} ms."
            if tail.seconds >= REACH_SECONDS
            else "A model learns an echo badly."
        )
        message = (
            f"Throughout, the wet signal {what}, as with a delay, a reverb or a live room. {limit} Switch "
            "the effect off or move the microphone closer, and record again."
        )
        yield finding("long_memory", message)


def _changes(views: Sequence[_Views]) -> Iterator[Finding]:
    for name, pieces in _by_take(views).items():
        if not (change := find_change(joined([one.levels for one in pieces]))):
            continue
        times = np.concatenate(
            [one.start_seconds + FRAME_SECONDS * np.arange(1, len(one.levels.dry) + 1) for one in pieces]
        )
        direction = "louder" if change.level_db > 0 else "quieter"
        how = (
            f"changes in tone by {change.tone_db:.0f} dB or more"
            if change.tone_db
            else f"becomes about {abs(change.level_db):.0f} dB {direction}"
        )
        back = f", and changes back at {clock(times[change.back_frame])}" if change.back_frame else ""
        message = (
            f"Take '{name}': at {clock(times[change.frame])} the wet signal {how} for like playing{back}. A "
            "knob or the microphone probably moved, and one model cannot match both sounds. Cut both files "
            "down to one of them, or record again."
        )
        yield finding("setting_changed", message, name, times[change.frame])


def _excerpts(views: Sequence[_Views]) -> list[tuple[_Views, slice]]:
    """Of the low-rate signals, spread evenly."""
    every = [
        (one, slice(*edges))
        for one in views
        for edges in pairwise(
            np.linspace(0, len(one.low[0]), 2 + len(one.low[0]) // (_EXCERPT_SECONDS * LOW_RATE)).astype(int)
        )
    ]
    return every[:: 1 + len(every) // (_MOST_EXCERPTS + 1)]


def _dry_bleed(views: Sequence[_Views]) -> list[Finding]:
    if not (lead := find_dry_lead([(one.low[0][part], one.low[1][part]) for one, part in _excerpts(views)])):
        return []
    message = (
        f"Throughout, the wet signal holds the dry one too, {lead * 1000:.0f} ms before the device answers. "
        "A model would learn that as part of the sound. Switch off the interface's direct monitoring and "
        "loopback, mute the dry track when you export, and record again."
    )
    return [finding("bleed", message)]


def _other_bleed(views: Sequence[_Views]) -> list[Finding]:
    for one, part in _excerpts(views):
        name, start_seconds = one.take.name, one.start_seconds + part.start / LOW_RATE
        if beat := find_beat(one.whitened[0][part], one.whitened[1][part]):
            message = (
                f"Take '{name}': the wet signal holds a click every {beat:.2f} s that the dry one lacks. No "
                "model can predict it. Keep the metronome and any backing track out of the recording, and "
                "record or export again."
            )
            return [finding("bleed", message, name, start_seconds)]
        scale = len(one.take.dry) / len(one.low[0])
        full_dry = one.take.dry[round(part.start * scale) : round(part.stop * scale)]
        # Some takes of a device with knobs are at full gain, where a chord's distortion can pass for talk.
        stray = stray_seconds(
            one.low[0][part], one.low[1][part], full_dry, under_playing=not one.take.setting
        )
        if len(times := start_seconds + stray):
            message = (
                f"Take '{name}': between {clock(times[0])} and {clock(times[-1])} the wet signal holds sound "
                "that the dry one lacks, such as talk or another instrument. No model can predict it. Cut "
                "that from both files, or record again in a quiet room."
            )
            return [finding("bleed", message, name, times[0])]
    return []


def _agreement(views: Sequence[_Views]) -> Iterator[Finding]:
    takes = _by_take(views)
    levels = {name: joined([one.levels for one in pieces]) for name, pieces in takes.items()}
    if len(levels) < 2:
        return
    remedy = "One model cannot match both. Leave the take out, or record it again."
    for one in disagreements(levels):
        how = f"differs in tone by {one.tone_db:.0f} dB or more from"
        if abs(one.level_db) > LEVEL_DB:
            direction = "louder" if one.level_db > 0 else "quieter"
            how = f"comes out about {abs(one.level_db):.0f} dB {direction} than"
        message = (
            f"Take '{one.take}' {how} take '{one.other}' for like playing. A knob or the microphone probably "
            "moved."
        )
        yield finding("takes_disagree", f"{message} {remedy}", one.take, 0)
    for name in inverted_takes({name: [one.whitened for one in pieces] for name, pieces in takes.items()}):
        message = (
            f"Take '{name}' has the opposite polarity to the rest. A phase switch or a cable probably "
            "changed."
        )
        yield finding("takes_disagree", f"{message} {remedy}", name, 0)


def _gate(views: Sequence[_Views]) -> Iterator[Finding]:
    gated = [(one, shut) for one in views if (shut := gated_frames(one.levels)).any()]
    if gated:
        first, shut = gated[0]
        seconds = first.start_seconds + (int(shut.argmax()) + 0.5) * FRAME_SECONDS
        total_seconds = sum(int(frames.sum()) for _, frames in gated) * FRAME_SECONDS
        message = (
            f"Take '{first.take.name}': at {clock(seconds)} the wet signal falls silent while the dry one "
            f"still sounds ({total_seconds:.1f} s in all). That is a noise gate, or a loose cable. A model "
            "learns a gate badly: switch it off and record again."
        )
        yield finding("gated", message, first.take.name, seconds)


def _dropouts(takes: Sequence[Take], sample_rate: int) -> Iterator[Finding]:
    for take in takes:
        if len(dropouts := find_dropouts(take, sample_rate)):
            seconds = (take.start_samples + dropouts[0]) / sample_rate
            more = f" and in {len(dropouts) - 1} more places" if len(dropouts) > 1 else ""
            message = (
                f"Take '{take.name}': the wet signal stops for a moment at {clock(seconds)}{more}. The "
                "computer probably fell behind. Raise the audio buffer size, close other programs, and "
                "record again."
            )
            yield finding("dropout", message, take.name, seconds)


def _noise(views: Sequence[_Views], sample_rate: int) -> Iterator[Finding]:
    share = noise_share([one.take for one in views], sample_rate, hum_share([one.low for one in views]))
    if share > _NOISY_ESR:
        message = (
            f"Throughout, hiss or hum lies only {-10 * np.log10(share):.0f} dB below the wet signal. No "
            f"model can predict noise, so the best possible ESR is about {share:.2g}. Record at a higher "
            "level, and look for a ground loop or a noisy power supply."
        )
        yield finding("noisy", message)
