"""The device's linear response: how it starts, and whether it goes on for longer than a model remembers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from ampfit.audio.signal import Samples
from ampfit.capture.capture import Take
from ampfit.capture.spectra import LOW_RATE, Values, batches_of_spectra, correlate, power, whitened

_LEAD, _LENGTH, _FRAME = 64, 512, 8192  # in samples at 48 kHz; whole multiples of them at higher rates
_MOST_FRAMES = 2000
_SHORT_FRAME = 1024

REACH_SECONDS = 0.1  # about what the WaveNets remember
_TAIL_EDGES_SECONDS = (REACH_SECONDS, 0.2, 0.4, 0.8, 2.0)
_AUDIBLE_SHARE = 0.03
SHORTEST_ECHO_SECONDS = 0.025  # any sooner, and it is heard as tone
_REACH = round(_TAIL_EDGES_SECONDS[-1] * LOW_RATE)
_BLOCK = 16 * LOW_RATE
_MOST_DRIVEN_BLOCKS = 4
_LEAST_EXCESS = 0.16  # of the logarithm of power; without a tail it reaches 0.12

_Pairs = Sequence[tuple[Samples, Samples]]


@dataclass(frozen=True)
class Tail:
    """Where the response peaks, long after its onset."""

    seconds: float
    is_echo: bool


def impulse_response(takes: Sequence[Take], sample_rate: int) -> tuple[Samples, int]:
    """The least-squares response, and how many of its samples come before lag zero."""
    lead, length, frame = (size * max(1, round(sample_rate / 48_000)) for size in (_LEAD, _LENGTH, _FRAME))
    hop = max(frame // 2, sum(len(take.dry) for take in takes) // _MOST_FRAMES)
    cross, dry_power, _ = _summed_spectra([(take.dry, take.wet) for take in takes], frame, hop)
    response = fft.irfft(cross / (dry_power + 1e-4 * dry_power.mean() + 1e-30))
    return np.asarray(np.roll(response, lead)[:length], np.float32), lead


def is_a_short_filter(low_pairs: Sequence[tuple[Samples, Samples]]) -> bool:
    """Whether one short filter explains all but 1% of the wet signal, which rules out sweeps and tails."""
    cross, dry_power, wet_power = _summed_spectra(low_pairs, _SHORT_FRAME, _SHORT_FRAME // 2)
    return bool(np.sum(np.abs(cross) ** 2 / (dry_power + 1e-30)) > 0.99 * wet_power)


def _summed_spectra(pairs: _Pairs, frame: int, hop: int) -> tuple[np.ndarray, Values, float]:
    """Over all frames: the cross-spectrum, the dry signal's spectrum, and the wet signal's power."""
    cross, dry_power, wet_power = np.zeros(frame // 2 + 1, complex), np.zeros(frame // 2 + 1), 0.0
    for pair in pairs:
        for dry, wet in zip(*(batches_of_spectra(one, frame, hop) for one in pair), strict=True):
            cross += (wet * dry.conj()).sum(axis=0)
            dry_power += power(dry).sum(axis=0)
            wet_power += float(power(wet).sum())
    return cross, dry_power, wet_power


def find_tail(low_pairs: _Pairs, whitened_pairs: _Pairs) -> Tail | None:
    """Distortion and rhythm correlate as much before the onset as after it, so only the excess counts."""
    response, samples = _long_response(whitened_pairs), sum(len(dry) for dry, _ in whitened_pairs)
    if tail := _strong_tail(response, samples) or _slapback(response):
        return tail
    # High gain follows a clipped dry signal more closely than the plain one, so a fainter tail shows.
    blocks = [
        (dry[start : start + _BLOCK], wet[start : start + _BLOCK])
        for (dry, _), (_, wet) in zip(low_pairs, whitened_pairs, strict=True)
        for start in range(0, len(dry) - LOW_RATE, _BLOCK)
    ]
    blocks = blocks[:: 1 + len(blocks) // (_MOST_DRIVEN_BLOCKS + 1)]
    driven = _long_response([(whitened(_clipped(dry)), wet) for dry, wet in blocks])
    least = _LEAST_EXCESS + 0.4 * LOW_RATE / samples
    return (
        Tail(REACH_SECONDS, False) if _is_diffuse(response, 2 * least) or _is_diffuse(driven, least) else None
    )


def _clipped(dry: Samples) -> Samples:
    tight = signal.lfilter([1, -1], [1, -0.7], dry)
    return np.asarray(np.tanh(5 * tight / (tight.std() + 1e-9)), np.float32)


def _long_response(whitened_pairs: _Pairs) -> Values:
    """With lag zero in the middle."""
    cross, auto = np.zeros((2, 2 * _REACH + 1))
    for dry, wet in whitened_pairs:
        for start in range(0, len(dry), _BLOCK):
            weight = np.sqrt(min(_BLOCK, len(dry) - start))
            cross += weight * correlate(dry, wet, start, _BLOCK, 0, _REACH)
            auto += weight * correlate(dry, dry, start, _BLOCK, 0, _REACH)
    # Held notes still ring a little after whitening; dividing by the dry spectrum damps them.
    ringing = np.abs(fft.rfft(auto * np.bartlett(len(auto)), 4 * _REACH))
    spectrum = fft.rfft(cross, 4 * _REACH) / (ringing + 0.3 * ringing.mean() + 1e-30)
    return np.asarray(fft.irfft(spectrum)[: len(cross)])


def _direct_energy(response: Values) -> float:
    reach = round(REACH_SECONDS * LOW_RATE)
    after, before = response[_REACH:][:reach] ** 2, response[_REACH::-1][LOW_RATE // 100 : reach] ** 2
    return float(max(after.sum() - before.sum(), after.max(), 1e-30))


def _strong_tail(response: Values, samples: int) -> Tail | None:
    after, before = response[_REACH:] ** 2, response[_REACH::-1] ** 2
    edges, direct = [round(seconds * LOW_RATE) for seconds in _TAIL_EDGES_SECONDS], _direct_energy(response)
    late, beyond_chance = 0.0, 1.8 + 3 * LOW_RATE / samples
    for start, stop in pairwise(edges):
        if after[start:stop].sum() > beyond_chance * before[start:stop].sum():
            late += after[start:stop].sum() - before[start:stop].sum()
    peak = edges[0] + int(after[edges[0] :].argmax())
    is_echo = after[peak] > max(5 * before[edges[0] :].max(), _AUDIBLE_SHARE * after[: edges[0]].max())
    if is_echo:
        late = max(late, direct * after[peak] / after[: edges[0]].max())
    return Tail(peak / LOW_RATE, bool(is_echo)) if late > _AUDIBLE_SHARE * (late + direct) else None


def _slapback(response: Values) -> Tail | None:
    """One clear copy of the onset, within a model's reach. A held note makes many, and on both sides."""
    lead, first, last = 8, round(SHORTEST_ECHO_SECONDS * LOW_RATE), round(1.1 * REACH_SECONDS * LOW_RATE)
    onset = response[_REACH - lead : _REACH + 7 * lead]
    copies = np.abs(np.correlate(response, onset, "valid")) / (onset @ onset + 1e-30)
    after, before = copies[_REACH - lead :][first:last], copies[_REACH - lead :: -1][first:last]
    peak = int(after.argmax())
    rival = max(before.max(), after[np.abs(np.arange(len(after)) - peak) > 5 * lead].max())
    is_clear = after[peak] > max(2 * rival, 0.15)
    return Tail((first + peak) / LOW_RATE, True) if is_clear else None


def _is_diffuse(response: Values, least: float) -> bool:
    """A reverb adds to every frequency after the onset. Held notes add much, but to few."""
    start, stop = round(REACH_SECONDS * LOW_RATE), round(4 * REACH_SECONDS * LOW_RATE)
    after, before = response[_REACH:][start:stop], response[_REACH::-1][start:stop]
    fade, band = np.exp(-np.arange(len(after)) / len(after)), slice(30, 1000)
    after_log, before_log = (
        np.log(np.abs(fft.rfft(one * fade))[band] ** 2 + 1e-60) for one in (after, before)
    )
    excess = float(np.mean(after_log - before_log))
    share = (1 - np.exp(-excess)) * (after @ after) / _direct_energy(response)
    # The room around a miked acoustic guitar reaches an excess of 0.3, with a share of 5%.
    return bool((excess > least and share > 0.07) or (excess > 0.55 and share > _AUDIBLE_SHARE))
