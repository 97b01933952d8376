"""The harmonic transcriber and the separator's mask.

Each is written once, for NumPy's arrays and PyTorch's tensors, so that using one needs no PyTorch. Channels
come last.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ampfit.audio.signal import Samples
from ampfit.songs.inference.features import (
    BANDS,
    BINS_A_SEMITONE,
    MASK_FEATURES,
    MASK_SIDE_FEATURES,
    PITCH_FEATURES,
    PITCH_SIDE_FEATURES,
    VIEWS,
)
from ampfit.songs.settings import HarmonicSettings, MaskSettings

Array = Any  # of either library
Shapes = dict[str, tuple[int, ...]]

FOLD = 4  # the context path has this many times fewer frames, or frequency bins
SALIENCE, ONSET = slice(0, BINS_A_SEMITONE), slice(BINS_A_SEMITONE, 2 * BINS_A_SEMITONE)
LEVEL, PRESENCE = 2 * BINS_A_SEMITONE, 2 * BINS_A_SEMITONE + 1
_LOW_BINS = 56  # of a spectrum, to 440 Hz: they hold nearly all of a bass
_LOW_FOLD, _LOW_DILATIONS = 2, (1, 2, 4, 8, 1, 3, 6, 2, 1)
_RIVAL_CHANNELS = 12
# The shipped transcriber's training window. If attention reached further, it would judge the PRESENCE of a
# whole chunk at once.
WINDOW_FRAMES = 208


@dataclass(frozen=True)
class Library:
    """`convolve` takes (batch, rows, columns, in), weights (out, in, rows, columns), a bias and a dilation,
    and pads with zeros to keep the size. `relu` may work in place. `softmax` is over the last axis, and
    leaves out the places that are marked."""

    relu: Callable[[Array], Array]
    convolve: Callable[[Array, Array, Array, int], Array]
    softmax: Callable[[Array, NDArray[np.bool_]], Array]
    concatenate: Callable[[list[Array], int], Array]


def _convolve(x: Samples, weight: Samples, bias: Samples, dilation: int) -> Samples:
    """The padded rows are flattened, so that each tap of the kernel is one matrix product."""
    outputs, inputs, rows, columns = weight.shape
    if rows == columns == 1:
        product = x.reshape(-1, inputs) @ weight[:, :, 0, 0].T
        product += bias
        return product.reshape(*x.shape[:-1], outputs)
    above, beside = rows // 2 * dilation, columns // 2 * dilation
    padded = np.pad(x, ((0, 0), (above, above), (beside, beside), (0, 0)))
    flat, width = padded.reshape(-1, inputs), padded.shape[2]
    count = len(flat) - 2 * (above * width + beside)
    total = np.empty((len(flat), outputs), np.float32)
    total[:] = bias
    for row, column in np.ndindex(rows, columns):
        start = (row * width + column) * dilation
        total[:count] += flat[start : start + count] @ np.ascontiguousarray(weight[:, :, row, column].T)
    return total.reshape(*padded.shape[:-1], outputs)[:, : x.shape[1], : x.shape[2]]


def _softmax(scores: Samples, barred: NDArray[np.bool_]) -> Samples:
    np.copyto(scores, -np.inf, where=barred)
    return np.asarray(softmax(scores, axis=-1))


NUMPY = Library(lambda x: np.maximum(x, 0, out=x), _convolve, _softmax, np.concatenate)


@dataclass(frozen=True)
class Layers:
    weights: Mapping[str, Array]
    library: Library = NUMPY

    def linear(self, name: str, x: Array, dilation: int = 1) -> Array:
        weight, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        return self.library.convolve(x, weight, bias, dilation)

    def rectified(self, name: str, x: Array, dilation: int = 1) -> Array:
        return self.library.relu(self.linear(name, x, dilation))

    def with_context(self, index: int | str, x: Array, dilation: int) -> Array:
        """One residual block, of `context_layers`."""
        return x + self.linear(f"context{index}_out", self.rectified(f"context{index}", x, dilation))

    def with_attention(self, index: int, x: Array, reach: float = np.inf) -> Array:
        """One residual block, of `attention_layers`. Each row looks along itself for similar moments."""
        three = self.linear(f"attention{index}", x * ((x * x).mean(-1)[..., None] + 1e-4) ** -0.5)
        size = three.shape[-1] // 3
        queries, keys, values = three[..., :size], three[..., size:-size], three[..., -size:]
        frames = np.arange(x.shape[2])
        scores = queries * size**-0.5 @ keys.swapaxes(-1, -2)
        found = self.library.softmax(scores, np.abs(frames - frames[:, None]) > reach) @ values
        return x + self.linear(f"attention{index}_out", found)


def layer(name: str, inputs: int, outputs: int, rows: int = 1, columns: int = 1) -> Shapes:
    return {f"{name}.weight": (outputs, inputs, rows, columns), f"{name}.bias": (outputs,)}


def context_layers(index: int | str, channels: int, rows: int) -> Shapes:
    name = f"context{index}"
    return layer(name, channels, channels, rows, 3) | layer(f"{name}_out", channels, channels)


def attention_layers(index: int, channels: int, inner: int) -> Shapes:
    return layer(f"attention{index}", channels, 3 * inner) | layer(f"attention{index}_out", inner, channels)


def _folded(x: Array, fold: int = FOLD) -> Array:
    return x.reshape(*x.shape[:2], -1, fold * x.shape[3])


def harmonic_shapes(settings: HarmonicSettings) -> Shapes:
    fine, slow, pitches = settings.channels, settings.context_channels, settings.instrument.pitch_count
    shapes = (
        layer("harmonics", PITCH_FEATURES + settings.stereo * PITCH_SIDE_FEATURES, 2 * fine)
        | layer("narrow", 2 * fine, fine)
        | layer("bands", BANDS, 2 * fine, 1, 5)
        | layer("bands_out", 2 * fine, fine)
        | layer("early", fine, fine, 1, 3)
        | layer("down", FOLD * fine, slow)
        | {"register.weight": (pitches, 1, slow)}
    )
    for index in range(len(settings.dilations)):
        shapes |= (
            layer(f"rivals{index}", slow, _RIVAL_CHANNELS)
            | {f"intervals{index}.weight": (_RIVAL_CHANNELS, 2 * pitches - 1)}
            | layer(f"rivals{index}_out", _RIVAL_CHANNELS, slow)
            | context_layers(index, slow, 1)
        )
        if settings.attention_channels and index % 2:
            shapes |= attention_layers(index, slow, settings.attention_channels)
    return (
        shapes
        | layer("up", slow, FOLD * fine)
        | layer("late", fine, fine, 1, 3)
        | layer("last", fine, fine, 1, 3)
        | layer("head", fine, PRESENCE + settings.presence)
    )


def harmonic(settings: HarmonicSettings, layers: Layers, stack: Array, bands: Array) -> Array:
    """(batch, pitches, frames, outputs): the logits of SALIENCE and ONSET, the part's LEVEL, and perhaps a
    vote on its PRESENCE.

    Every pitch has the same weights. The `bands` give each one the broad spectrum, which shows the drums. In
    the context path, the `rivals` layers mix all pitches, with a weight for each interval.
    """
    x = layers.linear("narrow", layers.rectified("harmonics", stack))
    x = x + layers.linear("bands_out", layers.rectified("bands", bands))
    x = x + layers.rectified("early", x)
    slow = layers.linear("down", _folded(x)) + layers.weights["register.weight"]
    pitches = np.arange(stack.shape[1])
    intervals = pitches - pitches[:, None] + pitches[-1]
    for index, dilation in enumerate(settings.dilations):
        rivals = layers.rectified(f"rivals{index}", slow).swapaxes(0, 3)
        table = layers.weights[f"intervals{index}.weight"][:, intervals]
        mixed = (table @ rivals.reshape(*rivals.shape[:2], -1)).reshape(rivals.shape).swapaxes(0, 3)
        slow = slow + layers.linear(f"rivals{index}_out", mixed)
        slow = layers.with_context(index, slow, dilation)
        if settings.attention_channels and index % 2:
            slow = layers.with_attention(index, slow, WINDOW_FRAMES // FOLD)
    x = x + layers.linear("up", slow).reshape(x.shape)
    x = x + layers.rectified("late", x)
    return layers.linear("head", layers.rectified("last", x))


def mask_shapes(settings: MaskSettings) -> Shapes:
    fine, wide = settings.channels, settings.context_channels
    shapes = layer("bins", MASK_FEATURES + settings.stereo * MASK_SIDE_FEATURES, fine) | layer(
        "down", FOLD * fine, wide
    )
    if attack := settings.attack_channels:
        shapes |= (
            layer("attack", 2 * BANDS, attack, 3)
            | layer("attack_context", attack, attack, 5)
            | layer("attack_out", attack, wide)
        )
    for index in range(len(settings.dilations)):
        shapes |= context_layers(index, wide, 3)
    if low := settings.low_channels:
        shapes |= layer("low_down", _LOW_FOLD * fine, low) | layer("low_up", low, _LOW_FOLD * fine)
        for index in range(len(_LOW_DILATIONS)):
            shapes |= context_layers(f"_low{index}", low, 3)
            shapes |= attention_layers(index, low, -(-low // 2)) if index % 2 else {}
    return (
        shapes
        | layer("up", wide, FOLD * fine)
        | layer("last", fine, fine)
        | layer("head", fine, 2 * (len(VIEWS) + 2 * settings.stereo))
    )


def mask(settings: MaskSettings, layers: Layers, features: Array, attacks: Array) -> Array:
    """(batch, frames, bins, 2 x gains): the complex gains for `masked`."""
    x = layers.rectified("bins", features)
    wide = layers.linear("down", _folded(x))
    if settings.attack_channels:
        wide = wide + layers.linear(
            "attack_out", layers.rectified("attack_context", layers.rectified("attack", attacks))
        )
    for index, dilation in enumerate(settings.dilations):
        wide = layers.with_context(index, wide, dilation)
    x = x + layers.linear("up", wide).reshape(x.shape)
    if settings.low_channels:
        x = layers.library.concatenate([_refined(layers, x[:, :, :_LOW_BINS]), x[:, :, _LOW_BINS:]], 2)
    return layers.linear("head", layers.rectified("last", x))


def _refined(layers: Layers, x: Array) -> Array:
    """A deeper path with a finer grain. Attention finds the same drum or note where less covers it."""
    low = layers.linear("low_down", _folded(x, _LOW_FOLD))
    for index, dilation in enumerate(_LOW_DILATIONS):
        low = layers.with_context(f"_low{index}", low, dilation)
        if index % 2:
            low = layers.with_attention(index, low.swapaxes(1, 2)).swapaxes(1, 2)
    return x + layers.linear("low_up", low).reshape(x.shape)


def masked(gains: Array, views: Array) -> list[Array]:
    """The part's spectrum: its mid, and its side if that is among the views.

    Each view has a gain. The last gain holds two shares, of the song's side and of the part's own mid.
    """
    mid = (gains[..., : views.shape[-1]] * views).sum(-1)
    if views.shape[-1] == len(VIEWS):
        return [mid]
    return [mid, gains[..., -1].real * views[..., -1] + gains[..., -1].imag * mid]
