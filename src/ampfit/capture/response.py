"""The aligned pair's linear response: its start, for a plot, and its tail, for reverb and delay."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.capture.capture import Take
from ampfit.capture.spectra import LOW_RATE, batches_of_spectra, correlate, power

LEAD_SAMPLES = 64
_LENGTH_SAMPLES = 512
_FRAME = 8192
_MOST_FRAMES = 2000
_SHORT_FRAME = 1024

REACH_SECONDS = 0.1  # about what the WaveNets remember
_TAIL_EDGES_SECONDS = (REACH_SECONDS, 0.2, 0.4, 0.8, 2.0)
_AUDIBLE_SHARE = 0.03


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
