"""Echo and reverberation (Máspero et al. 2019, section 10.1)."""

import math

import numpy as np
from scipy import signal

from ampfit.audio.signal import Samples, resample
from ampfit.config.effects import (
    EchoSettings,
    LowpassReverbSettings,
    PlainReverbSettings,
    SchroederReverbSettings,
)
from ampfit.synth.filters import Wave, delayed, recirculate

COMBS_MS = (29.7, 37.1, 41.1, 43.7)
ALLPASSES_MS = (5.0, 1.7)
ALLPASS_GAIN = 0.7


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
    """A response at another rate is resampled with room to ring on both sides, and keeps its gain."""
    common_rate = math.gcd(sample_rate, response_rate)
    room = 0 if sample_rate == response_rate else math.ceil(0.02 * common_rate)  # whole samples at both rates
    padded = np.pad(response, room * response_rate // common_rate)
    taps = resample(padded, response_rate, sample_rate).astype(np.float64) * (response_rate / sample_rate)
    lead = room * sample_rate // common_rate
    wet = signal.oaconvolve(dry, taps[: lead + len(dry)])[lead : lead + len(dry)]
    return np.asarray((1 - mix) * dry + mix * wet)


def _comb(dry: Wave, delay_samples: int, feedback: float) -> Wave:
    """y[n] = x[n] + g y[n - M]: folded into rows of M samples, one pole down each column."""
    rows = np.pad(dry, (0, -len(dry) % delay_samples)).reshape(-1, delay_samples)
    return np.asarray(signal.lfilter([1.0], [1.0, -feedback], rows, axis=0).ravel()[: len(dry)])
