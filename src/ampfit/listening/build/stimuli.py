"""One passage as every condition plays it: faded, matched in loudness and unclipped."""

import io
import wave
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.dsp.filters import kaiser_low_pass
from ampfit.dsp.resampling import resample
from ampfit.dsp.weighting import loudness_lufs
from ampfit.listening.key import LOW_ANCHOR, MID_ANCHOR, REAL

CLIP_RATE = 48_000
TARGET_LUFS = -20.0
_CEILING = 10 ** (-3 / 20)  # leaves room for peaks between samples
_FADE_IN_SECONDS, _FADE_OUT_SECONDS = 0.02, 0.1
_SILENT_RMS = 1e-6
_ANCHOR_CUTOFFS_HZ = {LOW_ANCHOR: 3500, MID_ANCHOR: 7000}


@dataclass(frozen=True)
class Stimuli:
    start_seconds: float
    clips: Mapping[str, Samples]  # by condition, at CLIP_RATE
    setting: str = ""

    @property
    def seconds(self) -> float:
        return len(self.clips[REAL]) / CLIP_RATE


def is_audible(samples: Samples) -> bool:
    return bool(np.isfinite(samples).all() and samples.std(dtype=np.float64) > _SILENT_RMS)


def matched_clips(signals: Mapping[str, Samples], sample_rate: int, anchors: bool) -> dict[str, Samples]:
    """Audible signals of one length, the real one among them, as clips of equal loudness."""
    clips = {name: resample(_levelled(signal), sample_rate, CLIP_RATE) for name, signal in signals.items()}
    if anchors:
        clips |= {name: low_passed(clips[REAL], cutoff_hz) for name, cutoff_hz in _ANCHOR_CUTOFFS_HZ.items()}
    clips = {name: _at_target_loudness(_faded(clip)) for name, clip in clips.items()}
    gain = min(1.0, _CEILING / max(float(np.abs(clip).max()) for clip in clips.values()))
    return {name: clip * np.float32(gain) for name, clip in clips.items()}


def low_passed(clip: Samples, cutoff_hz: float) -> Samples:
    """With no delay. Flat to the cutoff and 60 dB down 500 Hz later, inside the mask of ITU-R BS.1534."""
    taps = kaiser_low_pass(cutoff_hz + 250, CLIP_RATE, half_taps=200, beta=6.2)
    return np.convolve(clip, taps, mode="same").astype(np.float32)


def wav_bytes(clip: Samples, noise: np.random.Generator) -> bytes:
    """16-bit with a bare header. Fresh dither makes each file unique, even of the same clip."""
    dither = noise.random(len(clip), np.float32) - noise.random(len(clip), np.float32)
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((1, 2, CLIP_RATE, len(clip), "NONE", ""))
        file.writeframes(np.rint(clip * 32768 + dither).astype(np.int16).tobytes())
    return buffer.getvalue()


def _levelled(signal: Samples) -> Samples:
    """Without DC, which would thump on a switch, and far above the loudness meter's absolute gate."""
    centred = signal - signal.mean(dtype=np.float64)
    return np.asarray(centred * (0.1 / centred.std()), dtype=np.float32)


def _faded(clip: Samples) -> Samples:
    faded = clip.copy()
    for view, seconds in ((faded, _FADE_IN_SECONDS), (faded[::-1], _FADE_OUT_SECONDS)):
        length = round(seconds * CLIP_RATE)
        view[:length] *= np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2
    return faded


def _at_target_loudness(clip: Samples) -> Samples:
    return clip * np.float32(10 ** ((TARGET_LUFS - loudness_lufs(clip, CLIP_RATE)) / 20))
