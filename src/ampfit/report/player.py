"""The excerpt in the report's player. Its size does not grow with the capture."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import soundfile

from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.config.knobs import described
from ampfit.dsp.filters import faded
from ampfit.dsp.resampling import resample
from ampfit.dsp.weighting import loudness_lufs
from ampfit.evaluation.knobs.settings import busiest, by_setting, far_apart, spans
from ampfit.evaluation.metrics import energy
from ampfit.report.charts import model_tone
from ampfit.report.data import ModelReport

_SECONDS_IN_ALL = 48.0
_SECONDS_RANGE = (2.0, 10.0)
_MOST_SETTINGS = 4
_HIGHEST_RATE = 48_000
_TARGET_LUFS = -18.0
_PEAK = 0.95


@dataclass(frozen=True)
class PlayerTrack:
    name: str
    tone: str
    samples: Samples


@dataclass(frozen=True)
class ExcerptSetting:
    setting: str
    seconds: float
    is_left_out: bool


@dataclass(frozen=True)
class Excerpt:
    """The tracks are the dry signal, the device, and then the models. It plays any `settings` in turn."""

    sample_rate: int
    start_seconds: float
    tracks: Sequence[PlayerTrack]
    settings: Sequence[ExcerptSetting] = ()

    @property
    def seconds(self) -> float:
        return len(self.tracks[0].samples) / self.sample_rate

    def encoded(self, track: PlayerTrack) -> str:
        """FLAC in base64: a lossy codec would add errors larger than a good model's."""
        flac = io.BytesIO()
        soundfile.write(flac, track.samples, self.sample_rate, "PCM_16", format="FLAC")
        return base64.b64encode(flac.getvalue()).decode("ascii")


def cut_excerpt(dry: Samples, wet: Samples, models: Sequence[ModelReport], sample_rate: int) -> Excerpt:
    span = busiest(dry, sample_rate, _length(models, sample_rate))
    signals = [dry, wet, *(model.evaluation.predicted for model in models)]
    excerpt = _joined([[signal[span] for signal in signals]], models, sample_rate)
    return replace(excerpt, start_seconds=span.start / sample_rate)


def knob_excerpt(parts: Parts, models: Sequence[ModelReport]) -> Excerpt:
    """A few settings that lie far apart: trained ones, and then some that were left out of training."""
    recorded, rate = by_setting(parts), parts.sample_rate
    left_out = far_apart([each for each in recorded if each.parts.left_out], _MOST_SETTINGS // 2)
    chosen = [
        *far_apart([each for each in recorded if each.parts.test], _MOST_SETTINGS - len(left_out)),
        *left_out,
    ]
    places = {id(segment): span for part in (parts.test, parts.left_out) for segment, span in spans(part)}
    pieces, settings = [], []
    for each in chosen:
        segment = max(each.least_seen[1], key=lambda segment: energy(segment.dry))
        span = busiest(segment.dry, rate, _length(models, rate) // len(chosen))
        is_left_out = bool(each.parts.left_out)
        answers = (m.evaluation.left_out if is_left_out else m.evaluation.predicted for m in models)
        signals = [segment.dry, segment.wet, *(answer[places[id(segment)]] for answer in answers)]
        pieces.append([signal[span] for signal in signals])
        settings.append(
            ExcerptSetting(described(each.setting, parts.knobs), (span.stop - span.start) / rate, is_left_out)
        )
    return replace(_joined(pieces, models, rate), settings=settings)


def _length(models: Sequence[ModelReport], sample_rate: int) -> int:
    return round(float(np.clip(_SECONDS_IN_ALL / (len(models) + 2), *_SECONDS_RANGE)) * sample_rate)


def _joined(pieces: Sequence[Sequence[Samples]], models: Sequence[ModelReport], sample_rate: int) -> Excerpt:
    """Each piece has a signal for each track.

    The device and the models share one gain, so a model that is too loud sounds too loud.
    """
    rate = min(sample_rate, _HIGHEST_RATE)
    clips = [
        np.concatenate([faded(resample(np.array(signal), sample_rate, rate), rate) for signal in track])
        for track in zip(*pieces, strict=True)
    ]
    dry_gain, wet_gain = _listening_gain(clips[0], rate), _listening_gain(clips[1], rate)
    clips = [clips[0] * dry_gain, *(clip * wet_gain for clip in clips[1:])]
    headroom = _PEAK / max(_PEAK, *(float(np.abs(clip).max()) for clip in clips))
    names = [("Dry", "dry"), ("Device", "device"), *((m.name, model_tone(i)) for i, m in enumerate(models))]
    tracks = [
        PlayerTrack(name, tone, clip * headroom) for (name, tone), clip in zip(names, clips, strict=True)
    ]
    return Excerpt(rate, 0, tracks)


def levelled(tracks: Sequence[PlayerTrack], sample_rate: int) -> list[PlayerTrack]:
    """All by one gain, which makes the first comfortable unless another would then clip."""
    peak = max(float(np.abs(track.samples).max()) for track in tracks)
    gain = min(_listening_gain(tracks[0].samples, sample_rate), _PEAK / max(peak, 1e-6))
    return [replace(track, samples=faded(track.samples * gain, sample_rate)) for track in tracks]


def _listening_gain(clip: Samples, sample_rate: int) -> float:
    """Measured at full scale, since a very quiet clip lies under the loudness gate."""
    peak = max(float(np.abs(clip).max()), 1e-6)
    return math.pow(10, (_TARGET_LUFS - loudness_lufs(clip / peak, sample_rate)) / 20) / peak
