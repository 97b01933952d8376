"""One latency for each piece of each take: the first sample at which the wet signal answers the dry one.
Takes of one device are measured together.

A correlation peak follows the device's phase, and a plain deconvolution drowns in distortion. So both
signals are whitened frame by frame, and the phase that their spectra imply (the minimum phase) is taken
out. What is left of an analogue device is nearly a pure delay: one peak, at its onset or a little after.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.align.jumps import Piece
from ampfit.capture.align.lags import compare_templates
from ampfit.capture.align.timeline import Timeline
from ampfit.capture.spectra import (
    LOW_RATE,
    Spectra,
    Values,
    batches_of_spectra,
    decibels,
    excerpt,
    local_power,
    mean_power,
    power,
)
from ampfit.dsp.filters import minimum_phase
from ampfit.dsp.resampling import resample
from ampfit.dsp.stft import hann

_ALIKE = 0.6  # correlation of two takes' templates
_CHUNK_SECONDS = 10
_MOST_CHUNKS = 24  # of one device: more audio no longer moves the onset

_Spectrum = NDArray[np.complex128]

# Faster recordings are analysed at this rate: whitening would give their empty top octaves most of the say.
_HIGHEST_RATE = 48_000

# Lengths are in samples at 48 kHz, and scale with the rate.
_FRAME = 4096
_SEARCH = 240  # how far the first arrival may lead the strongest; under the period of a low string
_NEAR = 96
_MOST_LATE = 8  # how late the peak can be, when the device's roll-off lies above what the playing reveals
_MOST_COHERENT = 0.3  # any higher, and a few lucky frames outvote the rest
_HIGHEST_HZ = 18_000  # above it, converters and resamplers shape the spectra, with linear phase
_PASSBAND = 0.82  # the same limit at rates under 44.1 kHz, as a share of the Nyquist frequency


@dataclass(frozen=True)
class Tracked:
    """A take at the capture's rate, without its drift. `probe` is the dry signal, or that rectified."""

    probe: Samples
    wet: Samples
    timeline: Timeline


@dataclass(frozen=True)
class _Member:
    """A piece, with its lag in samples against its group's template, and that lag's uncertainty."""

    take: int
    piece: Piece
    lag: float
    sign: float
    uncertainty: float


def analysis_rate(sample_rate: int) -> int:
    return min(sample_rate, _HIGHEST_RATE)


def find_onsets(takes: Sequence[Tracked], sample_rate: int) -> dict[tuple[int, Piece], float]:
    """The onset for each take's index and piece: whole samples, unless the take had a clock of its own."""
    onsets = {}
    for members in _groups(takes, sample_rate / LOW_RATE):
        lags = _shared_lags(members, takes, sample_rate)
        rate = analysis_rate(sample_rate)
        onset = _find_onset(_chunks(lags, takes, sample_rate), rate) * sample_rate // rate
        onsets.update({(member.take, member.piece): lag + onset for member, lag in lags.items()})
    return onsets


def _groups(takes: Sequence[Tracked], scale: float) -> Iterator[list[_Member]]:
    """The pieces, grouped by takes whose responses are alike or whose lags are within a millisecond."""
    timelines = [take.timeline for take in takes]
    waiting = sorted(range(len(takes)), key=lambda index: -timelines[index].evidence)
    while waiting:
        leader, members = timelines[waiting[0]], []
        for index in list(waiting):
            timeline = timelines[index]
            shift, likeness = compare_templates(timeline.template, leader.template)
            close = abs(timeline.longest.lag + shift - leader.longest.lag) < LOW_RATE / 1000
            if timeline is leader or close or abs(likeness) > _ALIKE:
                waiting.remove(index)
                # Other notes through the same distortion move the lag too, more so the less alike they sound.
                uncertainty = scale * min(
                    4, 1.5 * (timeline.scatter + leader.scatter) + 6 * (1 - abs(likeness)) ** 2
                )
                sign = float(np.copysign(1, likeness))
                members += [
                    _Member(index, piece, (piece.lag + shift) * scale, sign, uncertainty)
                    for piece in timeline.pieces
                ]
        yield members


def _shared_lags(members: list[_Member], takes: Sequence[Tracked], rate: int) -> dict[_Member, float]:
    """Pieces that agree within their uncertainty get exactly the same lag."""
    lags: dict[_Member, float] = {}
    fraction, least_uncertainty = None, 0.6 * rate / analysis_rate(rate)
    waiting = sorted(members, key=lambda member: -member.piece.length)
    while waiting:
        seed = waiting[0]
        group = [seed]
        for member in waiting[1:]:
            own_clock = takes[member.take].timeline.drift or takes[seed.take].timeline.drift
            if not own_clock and abs(member.lag - seed.lag) < max(
                least_uncertainty, member.uncertainty, seed.uncertainty
            ):
                group.append(member)
        lag = float(
            np.average([member.lag for member in group], weights=[member.piece.length for member in group])
        )
        fraction = lag - round(lag) if fraction is None else fraction
        lag -= fraction
        lags.update(dict.fromkeys(group, round(lag, 2) if takes[seed.take].timeline.drift else round(lag)))
        waiting = [member for member in waiting if member not in lags]
    return lags


def _chunks(
    lags: dict[_Member, float], takes: Sequence[Tracked], rate: int
) -> Iterator[tuple[Samples, Samples]]:
    """Roughly aligned stretches, spread evenly over the pieces, at the analysis rate."""
    stretches = []
    for member, lag in lags.items():
        take = takes[member.take]
        start = max(member.piece.start * rate // LOW_RATE, -round(lag))
        stop = min(member.piece.stop * rate // LOW_RATE, len(take.wet) - round(lag), len(take.probe))
        edges = np.linspace(start, stop, 2 + max(0, stop - start) // (_CHUNK_SECONDS * rate)).astype(int)
        stretches += [
            (member, round(lag), edges[i], edges[i + 1]) for i in range(len(edges) - 1) if stop > start
        ]
    for member, lag, start, stop in stretches[:: 1 + len(stretches) // _MOST_CHUNKS]:
        take = takes[member.take]
        dry, wet = (
            resample(excerpt(samples, first, stop - start), rate, analysis_rate(rate))
            for samples, first in ((take.probe, start), (take.wet, start + lag))
        )
        yield dry, np.float32(member.sign) * wet


@dataclass(frozen=True)
class _Pooled:
    """Whitened cross-spectra without the minimum phase. `weighted` favours the frames that distort least."""

    plain: _Spectrum
    weighted: _Spectrum
    treble_loss_db: float


def _find_onset(pairs: Iterable[tuple[Samples, Samples]], sample_rate: int) -> int:
    """The onset of equally long pairs that are aligned to within a few milliseconds. It errs early."""
    scale = sample_rate / 48_000
    frame = _frame_at(sample_rate)
    pooled = _pool(pairs, frame, sample_rate)
    plain, weighted = _response(pooled.plain, scale), _response(pooled.weighted, scale)
    peak, bandwidth = _delay_peak(pooled.weighted, int(np.abs(weighted).argmax()) - frame // 2, scale)
    peak += frame // 2
    most_late = round(_MOST_LATE * scale)
    rise = peak - _first_above(plain, peak, most_late, share=0.15, deviations=3, scale=scale)
    # The peak is later than the onset after a gradual rise, in a narrow band, and behind a steep cabinet.
    lateness = (rise + min(rise, 3 * scale), 1.5 / bandwidth - 1, scale * (pooled.treble_loss_db - 28) / 2)
    onset = peak - min(most_late, round(max(lateness)))
    # A body or a second microphone is not minimum phase, and may answer faintly long before its peak.
    faint = _first_above(plain, peak, round(_SEARCH * scale), share=0.2, deviations=6, scale=scale)
    if faint < peak - 3 * most_late:
        onset = faint - most_late
    return int(onset - frame // 2)


def delay_spectrum(take: Tracked, piece: Piece, lag: int, sample_rate: int) -> _Spectrum:
    """A piece's response `lag` samples on, less the phase that its tone implies, at the analysis rate."""
    pairs = _chunks({_Member(0, piece, lag, 1.0, 0.0): lag}, [take], sample_rate)
    rate = analysis_rate(sample_rate)
    return _pool(pairs, _frame_at(rate), rate).weighted


def _frame_at(sample_rate: int) -> int:
    return int(2 * fft.next_fast_len(round(_FRAME * (sample_rate / 48_000) / 2), real=True))


def _pool(pairs: Iterable[tuple[Samples, Samples]], frame: int, sample_rate: int) -> _Pooled:
    bins = frame // 2 + 1
    band = round(1500 * frame / sample_rate) | 1
    plain, weighted = np.zeros(bins, complex), np.zeros(bins, complex)
    (weight_power, log_gain, wet_spectrum), playing_frames = np.zeros((3, bins)), 0
    for dry, wet in pairs:
        dry_unit, wet_unit = (np.float32(np.sqrt(mean_power(one) * frame) or 1) for one in (dry, wet))
        for dry_spectra, wet_spectra in zip(
            *(batches_of_spectra(one, frame, frame // 2) for one in (dry, wet)), strict=True
        ):
            dry_spectra, wet_spectra = dry_spectra / dry_unit, wet_spectra / wet_unit
            dry_power, wet_power = local_power(dry_spectra, 1e-9), local_power(wet_spectra, 1e-9)
            cross = wet_spectra * dry_spectra.conj() / np.sqrt(dry_power * wet_power)
            weights = _weights(cross, band)
            plain += cross.sum(axis=0)
            weighted += (cross * weights).sum(axis=0)
            weight_power += np.square(weights).sum(axis=0)
            wet_spectrum += wet_power.sum(axis=0)
            playing = dry_power.mean(axis=1) > 4e-4
            log_gain += np.log(wet_power[playing] / dry_power[playing]).sum(axis=0) / 2
            playing_frames += int(playing.sum())
    highest = min(round(_PASSBAND * bins), _HIGHEST_HZ * frame // sample_rate)
    log_gain[highest:] = log_gain[highest - band // 4 : highest].mean()
    excess = _phase_undone(log_gain / max(playing_frames, 1))
    weighted /= np.sqrt(uniform_filter1d(weight_power, band) + 1e-12)
    return _Pooled(plain * excess, weighted * excess, _treble_loss_db(wet_spectrum, sample_rate))


def _weights(cross: Spectra, band: int) -> Values:
    """A weight for each frame and band, which rises with the coherence of the two signals."""
    coherence = uniform_filter1d(cross.real, band) ** 2 + uniform_filter1d(cross.imag, band) ** 2
    coherence = np.minimum(coherence, _MOST_COHERENT)
    return np.asarray((coherence + 1 / band) / (1 - coherence))


def _treble_loss_db(spectrum: Values, sample_rate: int) -> float:
    hz = np.linspace(0, sample_rate / 2, len(spectrum))
    middle, treble = (decibels(spectrum[(hz > low) & (hz < high)]) for low, high in ((2e3, 4e3), (8e3, 12e3)))
    return float(middle.mean() - treble.mean()) if len(treble) else 0.0


def _phase_undone(log_gain: Values) -> _Spectrum:
    """Unit phasors that take out the phase which this gain implies."""
    return np.asarray(np.exp(-1j * np.angle(minimum_phase(log_gain))))


def _response(spectrum: _Spectrum, scale: float) -> Values:
    """With lag zero in the middle, and a causal high-pass against the low strings' ripple."""
    unit_delay = np.exp(-1j * np.linspace(0, np.pi, len(spectrum)))
    high_pass = (1 - unit_delay) / (1 - 0.9 ** (1 / scale) * unit_delay)
    return np.asarray(fft.fftshift(fft.irfft(spectrum * high_pass)))


def _delay_peak(spectrum: _Spectrum, centre: int, scale: float) -> tuple[int, float]:
    """The lag of the first strong peak once the coherence's own roll-off is undone too, and the share of
    the spectrum that stands above the noise."""
    near = round(_NEAR * scale)
    size = 6 * near
    response = np.roll(fft.irfft(spectrum), size // 2 - centre)[:size]
    window = np.clip(2 - 2 * np.abs(np.arange(size) - size // 2) / near, 0, 1)
    signal = fft.rfft(response * window)
    taper = hann(3 * near // 2, "symmetric", np.float64)
    noise = power(fft.rfft(response[: len(taper)] * taper, size)) * (window @ window) / (taper @ taper)
    level = np.maximum(uniform_filter1d(power(signal), 7), 1e-30)
    edge = max(8, int(np.cumsum(np.where(level > 4 * uniform_filter1d(noise, 31), 1, -1)).argmax()))
    bins = np.arange(len(signal))
    level[edge:] = level[edge] * (edge / bins[edge:]) ** 3
    flat = signal * _phase_undone(np.log(level) / 2) * (bins <= edge) * np.minimum(bins / 5, 1)
    delay = np.abs(fft.irfft(flat))
    first = int(np.argmax(delay >= 0.5 * delay.max()))
    lobe = max(2, round(1.5 * len(signal) / edge))
    return first + int(delay[first : first + lobe].argmax()) - size // 2 + centre, edge / len(signal)


def _first_above(
    response: Values, peak: int, reach: int, share: float, deviations: float, scale: float
) -> int:
    """The first index within `reach` before `peak` that stands out from the ripple further ahead."""
    start = max(1, peak - reach)
    quiet_end = max(1, min(start, peak - round(_NEAR * scale)))
    ripple = np.sqrt(np.mean(response[max(0, quiet_end - round(300 * scale)) : quiet_end] ** 2))
    above = np.abs(response[start:peak]) > max(deviations * ripple, share * np.abs(response).max())
    return start + int(above.argmax()) if above.any() else peak
