"""Sound in the wet file that did not come through the device: a metronome, talk, or the dry signal itself."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.checks.memory import SHORTEST_ECHO_SECONDS
from ampfit.capture.spectra import LOW_RATE, Spectra, Values, damped, decibels, local_power, power, spectra_of

_BEAT_SAMPLES = (LOW_RATE // 4, 3 * LOW_RATE // 2)  # 240 to 40 beats a minute
_BEATS = 8
_CLEAR_BEAT = 7.5  # deviations of chance; playing reaches 5
_MAINS_SAMPLES = (LOW_RATE // 50, LOW_RATE // 60)

_FRAME, _HOP = 512, 256
_BINS, _BAND_BINS = slice(8, 216), 26
_MEAN_POWER = 0.375 * _FRAME**2 / 2  # of a frame's bins together, at unit power
_STRAY_DB, _STRAY_REMAINDER_DB = 12, 22
_RESTING = 1e-3
_SHORTEST_SECONDS = 0.6

_LONG_FRAME = 2048
_REACH = 60 * LOW_RATE // 1000
_GAP = 2 * LOW_RATE // 1000
_FINE = 4
_PLAIN = 0.88  # squared correlation with an impulse; a cabinet's first peak reaches 0.75


def find_beat(dry: Samples, wet: Samples) -> float | None:
    """The seconds between clicks that only the wet signal has. Both signals are whitened.

    No player repeats a waveform exactly, and a loop or a sampler does so in the dry signal too.
    """
    reach = min(_BEATS * LOW_RATE, len(wet) * 2 // 3)
    periods = np.arange(_BEAT_SAMPLES[0], min(_BEAT_SAMPLES[1], reach // 3), 1 / _BEATS)
    if not len(periods):
        return None
    lags = np.rint(periods * np.arange(1, _BEATS + 1)[:, None]).astype(int)
    lags[lags >= reach] = 0

    def clearness(likeness: Values, lags: np.ndarray, shift: int = 0) -> Values:
        found = np.minimum(likeness[lags - shift], 8) * (lags > 0)
        return np.asarray((found.sum(axis=0) - found.max(axis=0)) / np.sqrt((lags > 0).sum(axis=0) - 1))

    own = _self_likeness(wet, reach)
    beats = clearness(own, lags)
    if beats.max() < _CLEAR_BEAT:
        return None
    best = int(np.argmax(beats >= max(_CLEAR_BEAT, 0.7 * beats.max())))
    near = lags[:, max(0, best - 16) : best + 16]
    # A buzz repeats too, but at every cycle of the mains.
    is_buzz = max(clearness(own, near, cycle).max() for cycle in _MAINS_SAMPLES) > beats[best] / 2
    played = maximum_filter1d(np.abs(_self_likeness(dry, reach)), 5)
    is_played = clearness(played, near).max() > 0.7 * beats[best]
    return None if is_buzz or is_played else float(periods[best] / LOW_RATE)


def _self_likeness(white: Samples, reach: int) -> Values:
    """The autocorrelation, in deviations of its own ripple."""
    size = fft.next_fast_len(len(white) + reach, real=True)
    products = fft.irfft(power(fft.rfft(damped(white), size)), size)[:reach].astype(np.float64)
    products /= np.sqrt(len(white) - np.arange(reach))
    return np.asarray(products / np.sqrt(np.maximum(uniform_filter1d(products**2, LOW_RATE // 5), 0.1)))


def stray_seconds(dry: Samples, wet: Samples, full_dry: Samples, under_playing: bool) -> Values:
    """The times of frames that are far louder than others whose playing was at least as hard.

    During playing, only the residual after a linear filter is compared, with a wide margin for distortion.
    `full_dry` is at the capture's rate, since a sweep drives the device from outside the low rate's band.
    """
    dry_spectra, wet_spectra = (spectra_of(one, _FRAME, _HOP)[:, _BINS] for one in (dry, wet))
    count, dry_power = len(dry_spectra), power(dry_spectra)
    if count < 60:
        return np.zeros(0)
    hops = np.add.reduceat(full_dry**2, np.arange(count + 1) * _HOP * len(full_dry) // len(dry))
    treble = (dry_power * np.arange(_BINS.start, _BINS.stop) ** 2).sum(axis=1)
    some = slice(None, None, 1 + count // 500)
    frames = hops[:-1] + hops[1:]
    resting = maximum_filter1d(frames, 9, origin=3) < _RESTING * frames.mean()
    as_hard = np.logical_and.reduce(
        [
            level_db[some] > maximum_filter1d(level_db, 9, origin=3)[:, None] - 3
            for level_db in (decibels(frames), decibels(treble))
        ]
    )
    stray = np.zeros(count, bool)
    for level, margin_db, judged in (
        (power(wet_spectra).sum(axis=1), _STRAY_DB, resting),
        (_remainder(dry_spectra, wet_spectra), _STRAY_REMAINDER_DB, under_playing),
    ):
        level_db = decibels(level)
        quieter = as_hard & (level_db[some] < level_db[:, None] - margin_db)
        rises = judged & (level_db > minimum_filter1d(level_db, 9, origin=4) + 10)  # a tail only falls
        stray |= (quieter.sum(axis=1) >= 3 + 0.02 * quieter.shape[1]) & rises & (level > 1e-3 * _MEAN_POWER)
    seconds = (np.flatnonzero(stray) + 1.0) * _HOP / LOW_RATE
    return seconds if len(seconds) * _HOP / LOW_RATE >= _SHORTEST_SECONDS else seconds[:0]


def _remainder(dry: Spectra, wet: Spectra) -> Values:
    """Each frame's residual power after one linear filter, with a free gain for each frame and band."""
    filtered = dry * ((wet * dry.conj()).sum(axis=0) / (power(dry).sum(axis=0) + 1e-9))
    filtered, wet = (one.reshape(len(one), -1, _BAND_BINS) for one in (filtered, wet))
    explained = power((wet * filtered.conj()).sum(axis=2)) / (power(filtered).sum(axis=2) + 1e-20)
    return np.asarray(np.maximum(power(wet).sum(axis=2) - explained, 0).sum(axis=1))


def find_dry_lead(low_pairs: Sequence[tuple[Samples, Samples]]) -> float | None:
    """The seconds by which a plain copy of the dry signal comes before the device's answer.

    A clean device with an echo looks alike, but an echo is later and weaker.
    """
    response, gap = _response(low_pairs), _FINE * _GAP
    size, energy = np.abs(response), uniform_filter1d(response**2, gap)
    stands_out = size > max(12 * np.median(size), 0.03 * size.max())
    peaks = np.flatnonzero(stands_out & (size == maximum_filter1d(size, 2 * gap - 1)))
    impulse = np.roll(fft.irfft(_band(), _FINE * _LONG_FRAME), gap // 2)[: gap + 1]
    for peak in peaks[(peaks >= gap) & (peaks < len(size) - 2 * gap)]:
        around = response[peak - gap // 2 : peak + gap // 2 + 1]
        is_plain = (around @ impulse) ** 2 > _PLAIN * (around @ around) * (impulse @ impulse)
        later = peak + gap + int(size[peak + gap :].argmax())
        seconds = (later - peak) / _FINE / LOW_RATE
        if is_plain and energy[later] > (0.3 if seconds < SHORTEST_ECHO_SECONDS else 1.5) * energy[peak]:
            return float(seconds)
    return None


def _band() -> Values:
    return np.asarray(np.interp(fft.rfftfreq(_LONG_FRAME, 1 / LOW_RATE), [60, 300, 2400, 3600], [0, 1, 1, 0]))


def _response(low_pairs: Sequence[tuple[Samples, Samples]]) -> Values:
    """Least squares, trusting the wet signal's quiet bins most. Oversampled, with lag 0 in the middle."""
    cross, weight = np.zeros(_LONG_FRAME // 2 + 1, complex), np.zeros(_LONG_FRAME // 2 + 1)
    for pair in low_pairs:
        dry, wet = (spectra_of(one, _LONG_FRAME, _LONG_FRAME // 2) for one in pair)
        trust = 1 / local_power(wet, 1e-3)
        cross += (trust * wet * dry.conj()).sum(axis=0)
        weight += (trust * power(dry)).sum(axis=0)
    response = fft.irfft(cross / (weight + 1e-30) * _band(), _FINE * _LONG_FRAME)
    return np.asarray(np.roll(response, _FINE * _REACH)[: 2 * _FINE * _REACH])
