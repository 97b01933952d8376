"""Echo, reverberation, and effects that vary with time (Máspero et al. 2019, section 10)."""

import numpy as np
from scipy import fft, signal, sparse
from scipy.sparse.linalg import spsolve_triangular

from ampfit.audio.signal import Samples
from ampfit.config.effects import (
    EchoSettings,
    LowpassReverbSettings,
    PlainReverbSettings,
    RobotSettings,
    SchroederReverbSettings,
    TremoloSettings,
    UniversalComb,
)
from ampfit.dsp.resampling import resample_response
from ampfit.dsp.stft import hann, overlap_add, stft
from ampfit.synth.filters import Wave, delayed, recirculate

COMBS_MS = (29.7, 37.1, 41.1, 43.7)
ALLPASSES_MS = (5.0, 1.7)
ALLPASS_GAIN = 0.7

_BLOCK_SAMPLES = 16_384


def whole_samples(delay_ms: float, sample_rate: int) -> int:
    return max(1, round(delay_ms * sample_rate / 1000))


def echo(dry: Wave, sample_rate: int, settings: EchoSettings) -> Wave:
    return dry + settings.gain * delayed(dry, whole_samples(settings.delay_ms, sample_rate))


def plain_reverb(dry: Wave, sample_rate: int, settings: PlainReverbSettings) -> Wave:
    return _comb(dry, whole_samples(settings.delay_ms, sample_rate), settings.feedback)


def lowpass_reverb(dry: Wave, sample_rate: int, settings: LowpassReverbSettings) -> Wave:
    return recirculate(dry, whole_samples(settings.delay_ms, sample_rate), [settings.feedback / 2] * 2)


def schroeder_reverb(dry: Wave, sample_rate: int, settings: SchroederReverbSettings) -> Wave:
    """Parallel combs that all fall 60 dB in `decay_seconds`, then all-passes that thicken the echoes."""
    tail = np.zeros(len(dry))
    for delay_ms in COMBS_MS:
        delay = whole_samples(delay_ms, sample_rate)
        feedback = 10 ** (-3 * delay / sample_rate / settings.decay_seconds)
        unit_power = np.sqrt((1 - feedback**2) / len(COMBS_MS))
        tail += unit_power * delayed(_comb(dry, delay, feedback), delay)
    for delay_ms in ALLPASSES_MS:
        delay = whole_samples(delay_ms, sample_rate)
        ringing = _comb(tail, delay, ALLPASS_GAIN)
        tail = delayed(ringing, delay) - ALLPASS_GAIN * ringing
    return (1 - settings.mix) * dry + settings.mix * tail


def convolution_reverb(
    dry: Wave, sample_rate: int, response: Samples, response_rate: int, mix: float
) -> Wave:
    taps, lead = resample_response(response, response_rate, sample_rate)
    wet = signal.oaconvolve(dry, taps[: lead + len(dry)])[lead : lead + len(dry)]
    return np.asarray((1 - mix) * dry + mix * wet)


def _comb(dry: Wave, delay_samples: int, feedback: float) -> Wave:
    """y[n] = x[n] + g y[n - M]: folded into rows of M samples, one pole down each column."""
    rows = np.pad(dry, (0, -len(dry) % delay_samples)).reshape(-1, delay_samples)
    return np.asarray(signal.lfilter([1.0], [1.0, -feedback], rows, axis=0).ravel()[: len(dry)])


def universal_comb(dry: Wave, sample_rate: int, settings: UniversalComb) -> Wave:
    """h[n] = x[n] + FB h[n - M(n)] and y[n] = BL h[n] + FF h[n - M(n)], interpolating linearly."""
    history = int((settings.delay_ms + settings.depth_ms) * sample_rate / 1000) + 2
    line = np.concatenate([np.zeros(history), dry])
    wet = np.empty(len(dry))
    for start in range(0, len(dry), _BLOCK_SAMPLES):
        now = np.arange(start, min(start + _BLOCK_SAMPLES, len(dry)))
        delay_ms = settings.delay_ms + settings.depth_ms * _sweep(now / sample_rate, settings.rate_hz)
        delay = delay_ms * sample_rate / 1000
        recent = line[start : start + history + len(now)]
        if settings.feedback:
            recent[:] = _close_loop(recent, delay, settings.feedback)
        positions = np.arange(len(recent))
        swept = np.interp(positions[history:] - delay, positions, recent)
        wet[start : start + len(now)] = settings.blend * recent[history:] + settings.feedforward * swept
    return wet


def _close_loop(line: Wave, delay_samples: Wave, feedback: float) -> Wave:
    """Add feedback to the end of `line`, which has a delay for each sample. Earlier samples are final.

    The recursion is a sparse triangular system, which SciPy solves at once, even as the delay nears zero.
    """
    settled = len(line) - len(delay_samples)
    rows = np.arange(settled, len(line), dtype=np.int32)
    whole = delay_samples.astype(np.int32)
    older = feedback * (delay_samples - whole)
    newer = feedback - older
    diagonal = np.where(whole == 0, 1 - newer, 1)  # under one sample, the output feeds itself
    newer[whole == 0] = 0
    values = np.column_stack([-older / diagonal, -newer / diagonal, np.ones(len(rows))])
    columns = np.column_stack([rows - whole - 1, rows - whole, rows])
    system = sparse.csr_array(
        (
            np.concatenate([np.ones(settled), values.ravel()]),
            np.concatenate([np.arange(settled, dtype=np.int32), columns.ravel()]),
            np.concatenate([np.arange(settled), settled + 3 * np.arange(len(rows) + 1)]).astype(np.int32),
        )
    )
    known = np.concatenate([line[:settled], line[settled:] / diagonal])
    return np.asarray(spsolve_triangular(system, known, overwrite_A=True, unit_diagonal=True))


def tremolo(dry: Wave, sample_rate: int, settings: TremoloSettings) -> Wave:
    return dry * (1 - settings.depth * _sweep(np.arange(len(dry)) / sample_rate, settings.rate_hz))


def _sweep(seconds: Wave, rate_hz: float) -> Wave:
    return np.asarray((1 + np.sin(2 * np.pi * rate_hz * seconds)) / 2)


def robot(dry: Wave, sample_rate: int, settings: RobotSettings) -> Wave:
    """Discard the phases of half-overlapping frames: each becomes one pulse, so the hop sets the pitch."""
    hop = round(sample_rate / settings.pitch_hz)
    window = hann(2 * hop, dtype=np.float64)
    spectra = np.abs(stft(np.pad(dry, (hop, hop + -len(dry) % hop)), window, hop))
    pulses = fft.fftshift(fft.irfft(spectra), axes=1) * window
    return overlap_add(pulses, hop)[hop : hop + len(dry)]
