"""What an aligned capture shows about the device and the way it was recorded."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.capture.align.tracking import is_sweeps
from ampfit.capture.capture import Take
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
from ampfit.capture.checks.noise import find_dropouts, hum_share, noise_share
from ampfit.capture.findings import Finding, clock, finding
from ampfit.capture.modulation import Lfo, find_modulation
from ampfit.capture.spectra import LOW_RATE, at_low_rate, batches_of_spectra, correlate, power, whitened
from ampfit.dsp.resampling import resample

T = TypeVar("T")
_NOISY_ESR = 0.002

LEAD_SAMPLES = 64
_LENGTH_SAMPLES = 512
_FRAME = 8192
_MOST_FRAMES = 2000
_SHORT_FRAME = 1024

REACH_SECONDS = 0.1  # about what the WaveNets remember
_TAIL_EDGES_SECONDS = (REACH_SECONDS, 0.2, 0.4, 0.8, 2.0)
_AUDIBLE_SHARE = 0.03


@dataclass(frozen=True)
class _Views:
    """A take in the forms that the checks read."""

    take: Take
    start_seconds: float
    low: tuple[Samples, Samples]
    whitened: tuple[Samples, Samples]
    levels: FrameLevels


def diagnose(
    takes: Sequence[Take], sample_rate: int, may_be_swapped: bool, modulation: Lfo | None = None
) -> list[Finding]:
    """`modulation` is one that alignment has already met."""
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
    # Tremolo and flanging widen the dynamics too, and a reversed pair looks gated and noisy.
    if may_be_swapped and not findings and looks_swapped([one.low for one in views]):
        message = (
            "The dry signal is more compressed than the wet one, and amplifiers and pedals do the opposite. "
            "The two are probably exchanged. Give the plain instrument first and the device's output second."
        )
        return [finding("swapped", message)]
    findings += [] if is_filter else _memory(views)
    return [
        *findings,
        *_agreement(views),
        *_gate(views),
        *_dropouts(takes, sample_rate),
        *_noise(views, sample_rate),
    ]


def _views(take: Take, sample_rate: int) -> _Views:
    dry, wet = (
        resample(np.require(one, np.float32, ["C", "W"]), sample_rate, LOW_RATE)
        for one in (take.dry, take.wet)
    )
    low = at_low_rate(dry, LOW_RATE), at_low_rate(wet, LOW_RATE)
    flat = whitened(low[0]), whitened(low[1])
    return _Views(take, take.start_samples / sample_rate, low, flat, band_levels(dry, wet))


def _by_take(views: Sequence[_Views], values: Sequence[T]) -> dict[str, list[T]]:
    groups = defaultdict(list)
    for one, value in zip(views, values, strict=True):
        groups[one.take.name].append(value)
    return groups


def _modulation(modulation: Lfo | None, is_filter: bool) -> Iterator[Finding]:
    if modulation and (modulation.of_level or not is_filter):
        what, cause = (
            ("level", "tremolo")
            if modulation.of_level
            else ("tone or pitch", "chorus, flanger, phaser or vibrato")
        )
        message = (
            f"Throughout, the wet signal's {what} moves by itself, at about {modulation.rate_hz:.2g} Hz, as "
            f"with a {cause}. A model cannot follow that. Switch the effect off, record again, and add it "
            "after the model."
        )
        yield finding("time_varying", message)


def _memory(views: Sequence[_Views]) -> Iterator[Finding]:
    if tail := find_tail([one.whitened for one in views]):
        what = (
            f"echoes each note about {tail.seconds * 1000:.0f} ms later"
            if tail.is_echo
            else "rings on after each note"
        )
        message = (
            f"Throughout, the wet signal {what}, as with a delay, a reverb or a live room. A model remembers "
            f"about {REACH_SECONDS * 1000:.0f} ms. Switch the effect off or move the microphone closer, and "
            "record again."
        )
        yield finding("long_memory", message)


def _agreement(views: Sequence[_Views]) -> Iterator[Finding]:
    levels = {name: joined(group) for name, group in _by_take(views, [one.levels for one in views]).items()}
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
    for name in inverted_takes(_by_take(views, [one.whitened for one in views])):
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


@dataclass(frozen=True)
class Tail:
    """Where the response peaks, later than a model remembers."""

    seconds: float
    is_echo: bool


def impulse_response(takes: Sequence[Take], sample_rate: int) -> Samples:
    """The least-squares response, from `LEAD_SAMPLES` before lag zero."""
    hop = max(_FRAME // 2, sum(len(take.dry) for take in takes) // _MOST_FRAMES)
    cross, dry_power = np.zeros(_FRAME // 2 + 1, complex), np.zeros(_FRAME // 2 + 1)
    for take in takes:
        for dry, wet in zip(
            *(batches_of_spectra(one, _FRAME, hop) for one in (take.dry, take.wet)), strict=True
        ):
            cross += (wet * dry.conj()).sum(axis=0)
            dry_power += power(dry).sum(axis=0)
    response = fft.irfft(cross / (dry_power + 1e-4 * dry_power.mean() + 1e-30))
    return np.asarray(np.roll(response, LEAD_SAMPLES)[:_LENGTH_SAMPLES], np.float32)


def is_a_short_filter(low_pairs: Sequence[tuple[Samples, Samples]]) -> bool:
    """Whether one short filter explains all but 1% of the wet signal, which rules out sweeps and tails."""
    cross, dry_power, wet_power = (
        np.zeros(_SHORT_FRAME // 2 + 1, complex),
        np.zeros(_SHORT_FRAME // 2 + 1),
        0.0,
    )
    for pair in low_pairs:
        for dry, wet in zip(
            *(batches_of_spectra(one, _SHORT_FRAME, _SHORT_FRAME // 2) for one in pair), strict=True
        ):
            cross += (wet * dry.conj()).sum(axis=0)
            dry_power += power(dry).sum(axis=0)
            wet_power += float(power(wet).sum())
    return bool(np.sum(np.abs(cross) ** 2 / (dry_power + 1e-30)) > 0.99 * wet_power)


def find_tail(whitened_pairs: Sequence[tuple[Samples, Samples]]) -> Tail | None:
    """Distortion and rhythm put as much before the onset as after it, so only the excess after it counts."""
    reach, block = round(_TAIL_EDGES_SECONDS[-1] * LOW_RATE), 16 * LOW_RATE
    cross, auto = np.zeros((2, 2 * reach + 1))
    for dry, wet in whitened_pairs:
        for start in range(0, len(dry), block):
            weight = np.sqrt(min(block, len(dry) - start))
            cross += weight * correlate(dry, wet, start, block, 0, reach)
            auto += weight * correlate(dry, dry, start, block, 0, reach)
    # Held notes still ring a little after whitening; dividing by the dry spectrum damps them.
    ringing = np.abs(fft.rfft(auto * np.bartlett(len(auto)), 4 * reach))
    energy = (
        fft.irfft(fft.rfft(cross, 4 * reach) / (ringing + 0.3 * ringing.mean() + 1e-30))[: len(cross)] ** 2
    )
    after, before = energy[reach:], energy[reach::-1]
    edges = [round(seconds * LOW_RATE) for seconds in _TAIL_EDGES_SECONDS]
    direct = max(after[: edges[0]].sum() - before[LOW_RATE // 100 : edges[0]].sum(), after[: edges[0]].max())
    late, beyond_chance = 0.0, 1.8 + 3 * LOW_RATE / sum(len(dry) for dry, _ in whitened_pairs)
    for start, stop in pairwise(edges):
        if after[start:stop].sum() > beyond_chance * before[start:stop].sum():
            late += after[start:stop].sum() - before[start:stop].sum()
    peak = edges[0] + int(after[edges[0] :].argmax())
    is_echo = after[peak] > max(5 * before[edges[0] :].max(), _AUDIBLE_SHARE * after[: edges[0]].max())
    if is_echo:
        late = max(late, direct * after[peak] / after[: edges[0]].max())
    return Tail(peak / LOW_RATE, bool(is_echo)) if late > _AUDIBLE_SHARE * (late + direct) else None
