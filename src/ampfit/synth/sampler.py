"""One recorded note, played at other pitches by changing its speed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from numpy.random import Generator

from ampfit.audio.files import read_audio
from ampfit.audio.pitch import STEP_SECONDS, track_pitch
from ampfit.audio.signal import Samples
from ampfit.errors import AudioError
from ampfit.synth.filters import Wave, fade_out, fitted


@dataclass(frozen=True)
class Sampler:
    recording: Samples
    period_samples: float

    def play(self, hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
        speed = self.period_samples * hz / sample_rate
        needed = self.recording[: round((length + 256) * speed)]
        return fitted(soxr.resample(needed, speed, 1).astype(np.float64), length)


def load_sampler(path: Path, hz: float | None) -> Sampler:
    """Mix to mono and drop the leading silence. Without `hz`, measure the pitch."""
    channels, sample_rate = read_audio(path)
    recording = channels.mean(axis=1)
    level = np.abs(recording)
    if not 0 < level.max() < np.inf:
        raise AudioError(f"{path}: is silent or damaged. Choose a recording of one note.")
    recording = recording[max(0, int(np.argmax(level > 0.01 * level.max())) - sample_rate // 1000) :]
    period_samples = sample_rate / (hz or _measured_hz(recording, sample_rate, path))
    fade_out(recording, sample_rate // 100)
    return Sampler(recording, period_samples)


def _measured_hz(recording: Samples, sample_rate: int, path: Path) -> float:
    """The median pitch of the loud part, which must hold one note."""
    track = track_pitch(recording, sample_rate)
    starts = np.arange(len(track)) * STEP_SECONDS * sample_rate
    peaks = np.maximum.reduceat(np.abs(recording), np.minimum(starts.astype(int), len(recording) - 1))
    loud = track[peaks > 0.1 * peaks.max()]
    hz = float(np.nanmedian(loud)) if np.isfinite(loud).any() else np.nan
    if np.mean(np.abs(np.log2(loud / hz)) < 1 / 12) < 0.5:
        raise AudioError(f"{path}: holds no steady pitch. Choose one note, or give its pitch as `sample_hz`.")
    return hz
