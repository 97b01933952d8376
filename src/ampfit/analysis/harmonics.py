"""One frame as harmonics whose amplitudes and phases move (Ruiz Esquiroz 2010): how modulated, noisy and
transient it is (sections 5 and 6), the least-squares fit (1.2), and the choice of its envelope."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann

Frame = NDArray[np.float64]
Modulation = Literal["little", "much", "transient"]

NOISY_BANDWIDTH = 0.15
NOISY_SHARE = 0.8

_CONVERGED = 1e-10  # of the frame's energy: about what further steps could still gain
_MOST_STEPS = 30

_NOISE_PERIODS = 5  # as in the thesis's frames, for which its 80% was set
_CLEARLY_BETTER = 0.8


def frame_window(length: int) -> Frame:
    return hann(length, "centred", np.float64)


def mean_time_and_duration(frame: Frame) -> tuple[float, float]:
    """The centre and spread of the windowed energy, as shares of the frame. Steady, 0.5 and 0.1414."""
    energy = (frame**2 + 1e-30) * frame_window(len(frame)) ** 2
    time = (np.arange(len(frame)) + 0.5) / len(frame)
    mean_time = np.average(time, weights=energy)
    return float(mean_time), float(np.sqrt(np.average((time - mean_time) ** 2, weights=energy)))


def modulation_class(mean_time: float, duration: float) -> Modulation:
    """The thesis's rules, which leave gaps and overlap, made complete and exclusive.

    Both measures are taken under a Hann window, as its 13.96% implies, so its rule for durations over 28% is
    dropped. Its gaps in mean time are split in the middle. A steady tone matches two rules, and counts as
    little. A duration over 15% is a dip in mid-frame, which the thesis says it misses, and counts as much.
    """
    off_centre = abs(mean_time - 0.5)
    if off_centre > 0.03 or duration < 0.1396:
        return "transient"
    return "much" if off_centre > 0.015 or duration > 0.15 else "little"


def peak_bandwidths(frame: Frame, top_cycles_a_sample: float = 0.5) -> Frame:
    """Each spectral peak's RMS bandwidth over its width from trough to trough. A steady sine has 0.144."""
    size = fft.next_fast_len(16 * len(frame), real=True)
    power = np.abs(fft.rfft(frame * frame_window(len(frame)), size))[: round(top_cycles_a_sample * size)] ** 2
    troughs = 1 + np.flatnonzero((power[1:-1] < power[:-2]) & (power[1:-1] <= power[2:]))
    if len(troughs) < 2:
        return np.zeros(0)
    bins = np.arange(len(power), dtype=np.float64)
    energy, first, second = (np.add.reduceat(power * bins**order, troughs)[:-1] for order in range(3))
    return np.asarray(np.sqrt(np.maximum(second / energy - (first / energy) ** 2, 0)) / np.diff(troughs))


def noisy_share(frame: Frame, top_cycles_a_sample: float = 0.5) -> float:
    bandwidths = peak_bandwidths(frame, top_cycles_a_sample)
    return float(np.mean(bandwidths > NOISY_BANDWIDTH)) if len(bandwidths) else 0.0


def transientness(frame: Frame) -> float:
    """Near 1 where Haar wavelets describe the frame's middle more sparsely than an MDCT, near 0 for a tone.

    White noise is equally dense in both, and scores 0.5.
    """
    if len(frame) < 8 or not frame.any():
        return 0.5
    size = 2 ** int(np.log2(len(frame) / 2))
    middle = frame[len(frame) // 2 - size :][: 2 * size]
    a, b, c, d = np.split(middle * np.sqrt(frame_window(2 * size)), 4)
    cosines = fft.dct(np.concatenate([-c[::-1] - d, a - b[::-1]]), type=4, norm="ortho")
    wavelets = np.concatenate(pywt.wavedec(middle[size // 2 :][:size].copy(), "haar"))
    floor = 1e-14 * np.mean(frame**2)
    cosine_density, wavelet_density = (np.exp(np.mean(np.log(x**2 + floor))) for x in (cosines, wavelets))
    return float(cosine_density / (cosine_density + wavelet_density))


@dataclass(frozen=True)
class Envelope:
    """What weights each sine and cosine: a polynomial of this degree, or this many straight pieces."""

    kind: Literal["degree", "breaks"]
    order: int

    def __str__(self) -> str:
        return f"degree {self.order}" if self.kind == "degree" else f"{self.order} breaks"

    def basis(self, length: int) -> Frame:
        """order + 1 functions x samples."""
        time = np.linspace(-1, 1, length)
        if self.kind == "degree":
            return np.asarray(np.polynomial.legendre.legvander(time, self.order).T)
        knots = np.linspace(-1, 1, self.order + 1)
        return np.asarray(np.maximum(0, 1 - np.abs(time - knots[:, None]) * self.order / 2))


@lru_cache(maxsize=16)
def weighted_basis(envelope: Envelope, length: int) -> Samples:
    """The basis under the root of a Hann window, made orthonormal."""
    rows = envelope.basis(length) * np.sqrt(frame_window(length))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(rows @ rows.T)) @ rows, np.float32)


def refine_phase(frame: Frame, period_samples: float, harmonics: int) -> Frame:
    """The fundamental's phase at each sample, for the frequency and steady glide that suit the frame best.

    Gauss-Newton steps that start with the lowest harmonics, which a rough period cannot mislead.
    """
    frame = frame / (np.abs(frame).max() or 1)
    window, time = frame_window(len(frame)), np.linspace(-1, 1, len(frame))
    windowed = (window * frame * 2 / window.sum()).astype(np.complex64)
    phase = 2 * np.pi * np.arange(len(frame)) / period_samples
    shapes = np.stack([np.ones(len(frame)), time, time**2])
    for count in np.minimum((4, 8, 16), harmonics):
        waves = _waves(phase, count)
        amplitudes = (waves @ windowed).conj()
        steady = (amplitudes @ waves).real
        jacobian = shapes * -((np.arange(1, count + 1, dtype=np.float32) * amplitudes) @ waves).imag
        step = np.linalg.lstsq((jacobian * window) @ jacobian.T, jacobian @ (window * (frame - steady)))[0]
        phase += np.clip(step[1:], -1, 1) @ shapes[1:]
    return phase


def fit_harmonics(
    frame: Frame, phase: Frame, harmonics: int, envelopes: Iterable[Envelope]
) -> dict[Envelope, Frame]:
    """For each envelope, the closest sum of harmonics of `phase`, with errors weighted by a Hann window."""
    waves = _waves(phase, harmonics)
    carriers = np.vstack([waves.real, waves.imag])
    root = np.sqrt(frame_window(len(frame)))
    scale = np.linalg.norm(root * frame) or 1.0  # so that single precision serves at any level
    target = (root * frame / scale).astype(np.float32)
    return {
        envelope: _project(target, weighted_basis(envelope, len(frame)), carriers) * (scale / root)
        for envelope in dict.fromkeys(envelopes)
    }


def _project(target: Samples, basis: Samples, carriers: Samples) -> Samples:
    """Least squares on every product of a basis function and a carrier, by conjugate gradients.

    Over a dozen periods those products are almost orthogonal, so a few steps do, and no matrix is built.
    """
    fit = np.zeros_like(target)
    direction, previous = np.zeros((len(basis), len(carriers)), np.float32), np.inf
    for _ in range(_MOST_STEPS):
        gradient = (basis * (target - fit)) @ carriers.T
        energy = float(np.vdot(gradient, gradient))
        if energy < _CONVERGED:
            break
        direction, previous = gradient + energy / previous * direction, energy
        change = np.einsum("ij,ij->j", direction @ carriers, basis)
        fit += energy / (change @ change) * change
    return fit


def _waves(phase: Frame, count: int) -> NDArray[np.complex64]:
    """Row k is exp(i (k + 1) phase)."""
    waves = np.empty((count, len(phase)), np.complex64)
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    waves[0].real, waves[0].imag = np.cos(wrapped), np.sin(wrapped)
    for row in range(1, count):
        np.multiply(waves[row - 1], waves[0], out=waves[row])
    return waves


_ALTERNATIVES = tuple(Envelope("degree", degree) for degree in (1, 2, 3, 6))


def table_envelope(modulation: Modulation, noisy: bool) -> Envelope:
    """The table of Ruiz Esquiroz (2010), section 7."""
    if modulation == "transient":
        return Envelope("breaks", 5)
    return Envelope("degree", 6 if modulation == "much" else 2 if noisy else 3)


def is_noisy(frame: Frame, period_samples: float, harmonics: int) -> bool:
    length = round(_NOISE_PERIODS * period_samples)
    middle = frame[(len(frame) - length) // 2 :][:length]
    return noisy_share(middle, (harmonics + 0.5) / period_samples) > NOISY_SHARE


def checked_fit(frame: Frame, phase: Frame, harmonics: int, proposed: Envelope) -> tuple[Envelope, Frame]:
    """Keep the table's envelope unless another is clearly nearer to the noiseless signal.

    The table cannot see vibrato, nor how loud the noise is. Mallows's Cp weighs both.
    """
    fits = fit_harmonics(frame, phase, harmonics, (*_ALTERNATIVES, proposed))
    window = frame_window(len(frame))
    # Noise is seldom white, so only the band that the harmonics cover says how much of it a fit follows.
    bins = round((harmonics + 0.5) * (phase[-1] - phase[0]) / (2 * np.pi))
    band_freedom = window.mean() * 2 * bins
    residual = {key: _band_energy(np.sqrt(window) * (frame - fit), bins) for key, fit in fits.items()}
    freedom = {key: 2 * harmonics * _degrees_of_freedom(key, window) for key in fits}
    noise = min(residual[key] / (band_freedom - freedom[key]) for key in fits)
    error = {key: residual[key] + noise * (2 * freedom[key] - band_freedom) for key in fits}
    best = min(error, key=error.__getitem__)
    chosen = best if error[best] < _CLEARLY_BETTER * error[proposed] else proposed
    return chosen, fits[chosen]


def _band_energy(frame: Frame, bins: int) -> float:
    return float(2 * np.sum(np.abs(fft.rfft(frame)[:bins]) ** 2) / len(frame))


def _degrees_of_freedom(envelope: Envelope, window: Frame) -> float:
    """The envelope's effective degrees of freedom: the windowed energy that it fits of unit noise."""
    return float(np.square(weighted_basis(envelope, len(window))).sum(axis=0) @ window)
