"""How likely each moment of a song is to be a beat, and to start a bar.

A small network reads the rises in each band, and where the harmony and the sound change.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import soxr
from safetensors.numpy import load_file
from scipy.special import expit

from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, stft
from ampfit.songs.inference.networks import Array, Layers, Shapes, context_layers, layer
from ampfit.songs.model import SHIPPED

RATE, HOP, FRAME_RATE = 10_000, 100, 100
WEIGHTS_FILE = "beats.safetensors"

_SHORT, _LONG = 320, 2000  # windows: for the bands, and for the pitch classes
_EDGES = np.unique(np.geomspace(1, 140, 28).round().astype(int))  # bins: 31 Hz to 4.4 kHz
_BANDS = len(_EDGES) - 1
_REGISTERS_HZ = ((45, 180), (180, 1500))
_SPANS = (8, 16, 32, 64)  # pairs of frames, before and after a moment, that are compared
_CHANNELS, _DILATIONS = 48, (1, 2, 4, 8, 16, 32, 3, 9, 27, 64)
_PIECE, _OVERLAP = 4000, 250  # pairs of frames


@cache
def _pitch_classes() -> Samples:
    """(the long window's bins, 12 for each register)."""
    hz = np.arange(1, _REGISTERS_HZ[-1][1] * _LONG // RATE)[:, None] * RATE / _LONG
    nearness = np.maximum(1 - np.abs((12 * np.log2(hz / 440) - np.arange(12) + 6) % 12 - 6), 0)
    return np.hstack(
        [nearness * ((low < hz) & (hz <= high)) for low, high in _REGISTERS_HZ], dtype=np.float32
    )


class BandMeter:
    """Takes a song in mono blocks, and keeps its level in each band and pitch class: 70 MB an hour."""

    def __init__(self, sample_rate: int) -> None:
        self._resampler = soxr.ResampleStream(sample_rate, RATE, 1, quality="MQ")
        self._waiting = np.zeros(_LONG // 2, np.float32)
        self._levels = [np.zeros((0, _BANDS + 24), np.float32)]

    def push(self, mono: Samples) -> None:
        self._waiting = np.concatenate([self._waiting, self._resampler.resample_chunk(mono)])
        if (pairs := (len(self._waiting) - _LONG) // (2 * HOP)) > 0:
            short = stft(self._waiting[(_LONG - _SHORT) // 2 :], hann(_SHORT), HOP)[: 2 * pairs]
            long = stft(self._waiting, hann(_LONG), 2 * HOP)[:pairs, 1 : 1 + len(_pitch_classes())]
            bands = np.add.reduceat(np.abs(short), _EDGES, axis=1)[:, :-1]
            self._levels.append(np.hstack([bands, np.repeat(np.abs(long) @ _pitch_classes(), 2, axis=0)]))
            self._waiting = self._waiting[2 * pairs * HOP :]

    def levels(self) -> Samples:
        """Frame n is centred on n / FRAME_RATE seconds."""
        return np.concatenate(self._levels)


def _loudness(levels: Samples) -> Samples:
    usual = levels[:, :_BANDS].mean(axis=0)
    return np.asarray(np.log1p(levels[:, :_BANDS] / (0.5 * usual + 0.05 * usual.mean() + 1e-12)))


def rises(levels: Samples) -> Samples:
    """(frames, bands): how much louder each has just become."""
    padded = np.pad(_loudness(levels), ((1, 1), (0, 0)))
    return np.asarray(np.maximum(padded[2:] - padded[:-2], 0))


def features(levels: Samples) -> Samples:
    """(1, pairs of frames, features). None of them depends on the key."""
    loudness, pairs = _loudness(levels)[::2], np.arange(len(levels) // 2)
    found = [loudness - 1, 3 * rises(levels).reshape(len(pairs), -1)]
    chromas = (each / (0.5 * each.mean() + 1e-12) for each in np.split(levels[::2, _BANDS:], 2, axis=1))
    for curves in (loudness, *map(np.log1p, chromas)):
        sums = (curves - curves.mean(axis=1, keepdims=True)).cumsum(axis=0, dtype=np.float64)
        for span in _SPANS:
            before, after = (sums[(pairs + shift).clip(0, pairs[-1])] for shift in (-span, span))
            found.append(6 / span * np.abs(after - 2 * sums + before).mean(axis=1, keepdims=True) - 1)
    return np.hstack(found, dtype=np.float32)[None]


def shapes() -> Shapes:
    found = layer("bands", 3 * _BANDS + 3 * len(_SPANS), _CHANNELS, 1, 3)
    for index in range(len(_DILATIONS)):
        found |= context_layers(index, _CHANNELS, 1)
    return found | layer("head", _CHANNELS, 4)


def network(layers: Layers, inputs: Array) -> Array:
    """(batch, frames, 2): the logits of a beat and of a bar line."""
    x = layers.rectified("bands", inputs)
    for index, dilation in enumerate(_DILATIONS):
        x = layers.with_context(index, x, dilation)
    return layers.linear("head", x).reshape(len(x), -1, 2)


@cache
def _shipped() -> Mapping[str, Samples]:
    return load_file(SHIPPED / WEIGHTS_FILE)


def beats_and_bar_lines(levels: Samples) -> Samples:
    """(2, frames): the probabilities, from a `BandMeter`'s levels."""
    inputs, pieces = features(levels)[None], []
    for start in range(0, inputs.shape[2], _PIECE):
        first = max(0, start - _OVERLAP)
        logits = network(Layers(_shipped()), inputs[:, :, first : start + _PIECE + _OVERLAP])[0]
        pieces.append(logits[2 * (start - first) :][: 2 * _PIECE])
    return np.asarray(expit(np.concatenate(pieces).T))
