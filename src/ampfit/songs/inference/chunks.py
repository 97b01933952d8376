"""A song of any length, cut into overlapping chunks at a network's rate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import soxr

from ampfit.audio.signal import Samples
from ampfit.songs.inference.features import has_central_lows, rms

SILENT_RMS = 3e-5  # -90 dBFS, about the dither of a 16-bit file
_MOST_BOOST = 10.0  # a quiet chunk gets at most this much more gain than the loudest, or hum becomes notes


@dataclass(frozen=True)
class Chunk:
    """`samples` is frames x channels: a margin, `length` frames of its own, and another margin."""

    samples: Samples
    length: int
    level: float

    @property
    def is_silent(self) -> bool:
        return self.level < SILENT_RMS

    def heard(self, stereo: bool) -> Samples:
        """A network's audio. It has a side only from two channels whose lows are in the middle."""
        samples = (self.samples - self.samples.mean(axis=0)) / np.float32(self.level)
        audio = np.stack([downmixed(samples), (samples[:, 0] - samples[:, -1]) / 2])
        if not stereo:
            return audio[:1]
        audio[1] *= samples.shape[1] == 2 and has_central_lows(audio)
        return audio


def as_columns(block: Samples) -> Samples:
    """Frames x channels, with 0 for what is not a number."""
    samples = np.asarray(block, np.float32)
    if not np.isfinite(samples).all():
        samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0)
    return samples[:, None] if samples.ndim == 1 else samples


def resampled(blocks: Iterable[Samples], from_rate: int, to_rate: int) -> Iterator[Samples]:
    """Of frames x channels. It keeps the timing, and a huge block goes through in pieces."""
    stream, channels = None, 1
    for block in blocks:
        channels = block.shape[1]
        stream = stream or soxr.ResampleStream(from_rate, to_rate, channels)
        for start in range(0, len(block), 4 * from_rate):
            yield stream.resample_chunk(np.ascontiguousarray(block[start : start + 4 * from_rate]))
    if stream:
        yield stream.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def chunks(blocks: Iterable[Samples], length: int, margin: int, divisor: int) -> Iterator[Chunk]:
    """The chunks do not depend on the blocks' sizes. The last is padded only to a multiple of `divisor`."""
    waiting, count, lead, loudest = list[Samples](), 0, margin, 0.0

    def take() -> Chunk:
        nonlocal waiting, count, lead, loudest
        held = np.concatenate(waiting)
        own = min(length, count + lead - margin)
        real = held[: own + 2 * margin - lead]
        level = rms(downmixed(real))
        loudest = max(loudest, level)
        after = -own % divisor + own + 2 * margin - lead - len(real)
        samples = np.pad(real, ((lead, after), (0, 0)))
        waiting = [held[own - lead :]] if own >= lead else [np.pad(held, ((lead - own, 0), (0, 0)))]
        count, lead = len(waiting[0]), 0
        return Chunk(samples, own, max(level, loudest / _MOST_BOOST) if level >= SILENT_RMS else 0.0)

    for block in blocks:
        waiting.append(block)
        count += len(block)
        while count + lead >= length + 2 * margin:
            yield take()
    while count + lead > margin:
        yield take()


def downmixed(samples: Samples) -> Samples:
    return np.asarray(samples @ np.full(samples.shape[1], 1 / samples.shape[1], np.float32))
