"""From a song to one instrument's sound and the rest, a chunk at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import soxr

from ampfit.audio.signal import Samples
from ampfit.errors import ConfigError
from ampfit.songs.inference.chunks import Chunk, as_columns, chunks, resampled
from ampfit.songs.inference.features import (
    HOP,
    MASK_HOP,
    RATE,
    NoteGuide,
    attack_features,
    spectrum,
    waveform,
)
from ampfit.songs.inference.networks import FOLD, Layers, mask, masked
from ampfit.songs.inference.transcription import CHUNK_FRAMES, MARGIN_FRAMES, activations
from ampfit.songs.model import SongModel
from ampfit.songs.settings import MaskSettings

_MARGIN, _DIVISOR, _FADE = MARGIN_FRAMES * HOP, FOLD * HOP, RATE // 2


def separate(
    model: SongModel, blocks: Iterable[Samples], sample_rate: int
) -> Iterator[tuple[Samples, Samples]]:
    """Blocks of the part and of the rest, as frames x channels, which add up to the song.

    The part keeps its place. Above 3.5 kHz all is left to the rest.
    """
    if not isinstance(model.settings, MaskSettings):
        raise ConfigError("This model only transcribes. To separate, choose one of the mask family.")
    waiting = deque[Samples]()

    def remembered() -> Iterator[Samples]:
        for block in map(as_columns, blocks):
            waiting.append(block)
            yield block

    narrow = chunks(resampled(remembered(), sample_rate, RATE), CHUNK_FRAMES * HOP, _MARGIN, _DIVISOR)
    for part in resampled(_parts(model, model.settings, narrow), RATE, sample_rate):
        while len(part) and waiting:
            song = waiting.popleft()
            if len(song) > len(part):
                waiting.appendleft(song[len(part) :])
            count = min(len(song), len(part))
            yield part[:count], song[:count] - part[:count]
            part = part[count:]
    for song in waiting:  # the few samples that rounding left over
        yield np.zeros_like(song), song


def _parts(model: SongModel, settings: MaskSettings, song: Iterable[Chunk]) -> Iterator[Samples]:
    """Each fades in over the margin of the last, since two chunks may not agree on the part."""
    overhang = None
    for chunk in song:
        part = _part(model, settings, chunk)[_MARGIN:]
        if overhang is not None:
            part[:_FADE] += np.linspace(1, 0, _FADE, dtype=np.float32)[:, None] * (overhang - part[:_FADE])
        overhang = part[chunk.length :][:_FADE]
        yield part[: chunk.length]


def _part(model: SongModel, settings: MaskSettings, chunk: Chunk) -> Samples:
    """The mean of what it hears at each speed, since their errors differ."""
    if chunk.is_silent:
        return np.zeros_like(chunk.samples)
    length, parts = len(chunk.samples), []
    for speed in settings.speeds:
        stretched = _DIVISOR * round(length / speed / _DIVISOR)
        played = replace(chunk, samples=soxr.resample(chunk.samples, length, stretched))
        parts.append(soxr.resample(_masked(model, settings, played), stretched, length))
    return np.asarray(np.mean(parts, axis=0))


def _masked(model: SongModel, settings: MaskSettings, chunk: Chunk) -> Samples:
    audio = chunk.heard(settings.stereo)
    guide = NoteGuide(heard := activations(model.transcriber, audio))
    views = guide.views(spectrum(audio))
    inputs = guide.features(views)[None], attack_features(audio[0])[None]
    gains = mask(settings, Layers(model.weights), *inputs)[0].view(np.complex64)
    if heard.presence is not None:
        gains *= heard.presence[:: MASK_HOP // HOP, None, None]
    if audio[1:].any():
        mid, side = (chunk.level * waveform(each) for each in masked(gains, views))
        channels = [mid + side, mid - side]
    else:  # every channel gets the same mask
        spectra = spectrum(chunk.samples.T - chunk.samples.mean(axis=0)[:, None])
        channels = [waveform(masked(gains, guide.views(each[None]))[0]) for each in spectra]
    return np.stack(channels, axis=1)
