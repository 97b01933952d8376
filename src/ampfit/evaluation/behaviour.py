"""How a model behaves where the test part never goes: on silence, on high tones, and with a boost."""

import math

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.dsp.stft import hann
from ampfit.evaluation.device_profile import EXCERPT_SECONDS, DeviceProfile, offset
from ampfit.evaluation.faults import BOOST_DB, LINGERING_DB
from ampfit.evaluation.metrics import DECIBEL_LIMIT, Floats, ratio_db
from ampfit.evaluation.spectra import aliasing_db
from ampfit.models.engine import open_stream
from ampfit.models.family import NetworkSpec, Stream
from ampfit.models.model import Model

LOUDEST_OUTPUT = 1e6  # beyond any recording, and squares of it still fit float32

_WAIT_SECONDS = (1.0, 10.0)  # an amplifier's sag is over within the first; a reverb gets up to the second
_FRAMES, _DRIFT_FRAMES = 20, 5  # in one excerpt
_LOWEST_PITCH_HZ = 20
_RELEASING = 0.95  # of the gain's error in dB, from one excerpt to the next: a time constant under 10 s


def measure_behaviour(model: Model, device: DeviceProfile) -> dict[str, float]:
    """Finite figures, all lower for a better model. docs/metrics.md defines them, and faults.py judges them.

    Where NAM's plugin would play the model with other activations, the worse of the two counts.
    """
    rate, stream = model.sample_rate, open_stream(model)
    excerpts = np.stack([resample(row, device.sample_rate, rate) for row in device.excerpts])
    wait_seconds = min(max(model.spec.memory_samples(rate) / rate, _WAIT_SECONDS[0]), _WAIT_SECONDS[1])
    wait = math.ceil(wait_seconds / EXCERPT_SECONDS)
    trials = [_trial(stream, excerpts, wait, device)]
    networks = [part for part in model.spec.walk() if isinstance(part, NetworkSpec)]
    if any(network.is_approximated and network.plays_in_nam for network in networks):
        trials.append(_trial(open_stream(model, as_played=True), excerpts, wait, device))
    return {
        **{name: max(trial[name] for trial in trials) for name in trials[0]},
        "aliasing_db": aliasing_db(lambda tone: _play(stream, tone), rate, device.dry_amplitude),
    }


def _play(stream: Stream, dry: Samples) -> Samples:
    """From rest, with the rows of `dry` end to end. What overflows counts as very loud noise."""
    out = np.empty(dry.size, np.float32)
    stream.reset()
    with np.errstate(all="ignore"):
        stream.process(np.ascontiguousarray(dry.ravel(), np.float32), out)
    broken = np.flatnonzero(~(np.abs(out) <= LOUDEST_OUTPUT))
    out[broken] = np.random.default_rng(0).choice([-LOUDEST_OUTPUT, LOUDEST_OUTPUT], len(broken))
    return out.reshape(dry.shape)


def _trial(stream: Stream, excerpts: Samples, wait: int, device: DeviceProfile) -> dict[str, float]:
    """Loops the loudest excerpt and then plays silence, twice: after silence (`calm`), and after a burst.

    Each row of a signal is one excerpt long. The model gets `wait` rows to settle before it is measured.
    """
    rows = wait + 1
    playing, silence = np.tile(excerpts[0], (rows, 1)), np.zeros((rows, excerpts.shape[1]), np.float32)
    burst = excerpts * np.float32(10 ** (BOOST_DB / 20))
    (rest, calm, calm_end), (hot, after, hot_end) = (
        np.split(_play(stream, np.vstack([first, playing, silence])).astype(np.float64), [-2 * rows, -rows])
        for first in (silence, burst)
    )
    idle = [rest[-1], calm_end[-1], hot_end[-1]]  # playing can start an oscillation that silence does not
    return {
        **_idle(idle, device),
        **_hot_input(hot, calm[0], device),
        **_recovery(after, calm, float(calm_end[-1].var()), device),
    }


def _level_db(power: float, reference_rms: float) -> float:
    return ratio_db(power, reference_rms**2) if power > 0 else -DECIBEL_LIMIT


def _power_above_drift(out: Floats) -> float:
    """What is slower than any pitch counts as DC."""
    window = hann(len(out), dtype=np.float64)
    power = np.abs(np.fft.fft((out - out[0]) * window)) ** 2
    pitched = np.abs(np.fft.fftfreq(len(out), EXCERPT_SECONDS / len(out))) >= _LOWEST_PITCH_HZ
    return float(power[pitched].sum() / (len(out) * (window @ window)))


def _idle(outputs: list[Floats], device: DeviceProfile) -> dict[str, float]:
    noise = max(map(_power_above_drift, outputs))
    offsets = [offset(frame) for out in outputs for frame in np.array_split(out, _DRIFT_FRAMES)]
    # Any offset between zero and the device's own is acceptable.
    low, high = min(device.wet_dc - device.wet_dc_spread, 0), max(device.wet_dc + device.wet_dc_spread, 0)
    excess = max(low - min(offsets), max(offsets) - high, 0)
    return {
        "idle_noise_dbfs": _level_db(noise, 1.0),
        "idle_noise_db": _level_db(noise, device.wet_rms),
        "idle_dc_dbfs": _level_db(max(map(abs, offsets)) ** 2, 1.0),
        "excess_dc_db": _level_db(excess**2, device.wet_rms),
    }


def _hot_input(hot: Floats, calm: Floats, device: DeviceProfile) -> dict[str, float]:
    least, most = device.growth
    boost = 10 ** (BOOST_DB / 20)
    # At most, the device goes on along its tangent, as a clipper with a clean path does, or expands.
    most_rise_db = 20 * math.log10(max(1 + most * (boost - 1), boost**most))
    # A soft curve's compression grows with the input's power, so only a linear device is sure to rise.
    least_rise_db = BOOST_DB * min(max(1 - (1 - least) * boost**2, 0), 1)
    peak_db = _level_db(float(np.abs(hot - device.wet_dc).max()) ** 2, device.wet_peak)
    return {
        "hot_overshoot_db": max(peak_db - most_rise_db, 0.0),
        "hot_shortfall_db": max(least_rise_db - ratio_db(float(hot[0].var()), float(calm.var())), 0.0),
    }


def _recovery(after: Floats, calm: Floats, idle_power: float, device: DeviceProfile) -> dict[str, float]:
    def lingering_db(difference: Floats) -> float:
        # A whine is a fault of its own. Two of them in opposite phase have four times its power.
        return _level_db(float(np.mean(difference**2)) - 4 * idle_power, device.wet_rms)

    frames = [frame for row in after - calm for frame in np.array_split(row, _FRAMES)]
    audible = [count for count, frame in enumerate(frames, 1) if lingering_db(frame) > LINGERING_DB]
    error_db = lingering_db(after[-1] - calm[-1])
    earlier, last = (abs(ratio_db(float(after[row].var()), float(calm[row].var()))) for row in (-2, -1))
    if last < _RELEASING * earlier:
        beyond_gain = _beyond_gain(after[-1] - device.wet_dc, calm[-1] - device.wet_dc)
        error_db = min(error_db, lingering_db(beyond_gain))
    return {
        "recovery_seconds": max(audible, default=0) * EXCERPT_SECONDS / _FRAMES,
        "recovery_error_db": error_db,
    }


def _beyond_gain(signal: Floats, target: Floats) -> Floats:
    """The difference that is left once each frame has its best gain: none, for a compressor's release."""
    pairs = zip(np.array_split(signal, _FRAMES), np.array_split(target, _FRAMES), strict=True)
    return np.concatenate([y - x * max(float(x @ y), 0) / max(float(x @ x), 1e-30) for x, y in pairs])
