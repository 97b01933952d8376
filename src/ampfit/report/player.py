"""The excerpt that the report's player switches within. Its size does not grow with the capture."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import soundfile

from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.dsp.weighting import loudness_lufs
from ampfit.evaluation.settings import busiest
from ampfit.report.charts import model_tone
from ampfit.report.data import ModelReport

_SECONDS_IN_ALL = 48.0
_SECONDS_RANGE = (2.0, 10.0)
_HIGHEST_RATE = 48_000
_FADE_SECONDS = 0.01
_TARGET_LUFS = -18.0
_PEAK = 0.95


@dataclass(frozen=True)
class PlayerTrack:
    name: str
    tone: str
    samples: Samples


@dataclass(frozen=True)
class Excerpt:
    """The tracks are the dry signal, the device, and then the models."""

    sample_rate: int
    start_seconds: float
    tracks: Sequence[PlayerTrack]

    @property
    def seconds(self) -> float:
        return len(self.tracks[0].samples) / self.sample_rate

    def encoded(self, track: PlayerTrack) -> str:
        """FLAC in base64: a lossy codec would add errors larger than a good model's."""
        flac = io.BytesIO()
        soundfile.write(flac, track.samples, self.sample_rate, "PCM_16", format="FLAC")
        return base64.b64encode(flac.getvalue()).decode("ascii")


def cut_excerpt(dry: Samples, wet: Samples, models: Sequence[ModelReport], sample_rate: int) -> Excerpt:
    """The device and the models share one gain, so a model that is too loud sounds too loud."""
    seconds = float(np.clip(_SECONDS_IN_ALL / (len(models) + 2), *_SECONDS_RANGE))
    span = busiest(dry, sample_rate, round(seconds * sample_rate))
    rate = min(sample_rate, _HIGHEST_RATE)
    signals = [dry, wet, *(model.evaluation.predicted for model in models)]
    clips = [_faded(resample(np.array(signal[span]), sample_rate, rate), rate) for signal in signals]
    dry_gain, wet_gain = _listening_gain(clips[0], rate), _listening_gain(clips[1], rate)
    clips = [clips[0] * dry_gain, *(clip * wet_gain for clip in clips[1:])]
    headroom = _PEAK / max(_PEAK, *(float(np.abs(clip).max()) for clip in clips))
    names = [("Dry", "dry"), ("Device", "device"), *((m.name, model_tone(i)) for i, m in enumerate(models))]
    tracks = [
        PlayerTrack(name, tone, clip * headroom) for (name, tone), clip in zip(names, clips, strict=True)
    ]
    return Excerpt(rate, span.start / sample_rate, tracks)


def levelled(tracks: Sequence[PlayerTrack], sample_rate: int) -> list[PlayerTrack]:
    """All by one gain, which makes the first comfortable unless another would then clip."""
    peak = max(float(np.abs(track.samples).max()) for track in tracks)
    gain = min(_listening_gain(tracks[0].samples, sample_rate), _PEAK / max(peak, 1e-6))
    return [replace(track, samples=_faded(track.samples * gain, sample_rate)) for track in tracks]


def _listening_gain(clip: Samples, sample_rate: int) -> float:
    """Measured at full scale, since a very quiet clip lies under the loudness gate."""
    peak = max(float(np.abs(clip).max()), 1e-6)
    return math.pow(10, (_TARGET_LUFS - loudness_lufs(clip / peak, sample_rate)) / 20) / peak


def _faded(clip: Samples, sample_rate: int) -> Samples:
    from_edge = np.minimum(np.arange(len(clip)), np.arange(len(clip))[::-1])
    return np.asarray(clip * np.minimum(1, from_edge / (_FADE_SECONDS * sample_rate)), np.float32)
