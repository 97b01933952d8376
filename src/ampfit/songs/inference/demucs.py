"""Demucs (Défossez and others) as a separator. It is an extra, and fetches its own weights."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.errors import ConfigError

_CHUNK_SECONDS, _MARGIN_SECONDS = 40, 3


@dataclass(frozen=True)
class Demucs:
    network: Any
    instrument: str

    @property
    def weight_count(self) -> int:
        return sum(weight.numel() for weight in self.network.parameters())

    def separate(self, blocks: Iterable[Samples], sample_rate: int) -> Iterator[tuple[Samples, Samples]]:
        """In chunks, each with a margin on both sides."""
        chunk, margin = _CHUNK_SECONDS * sample_rate, _MARGIN_SECONDS * sample_rate
        held, done = None, 0  # the first `done` frames are only the margin
        for block in chain(blocks, [None]):
            if block is not None:
                columns = block if block.ndim == 2 else block[:, None]
                held = columns if held is None else np.concatenate([held, columns])
            while held is not None and len(held) - done > (0 if block is None else chunk + margin):
                part = self._part(held[: done + chunk + margin], sample_rate)[done : done + chunk]
                yield part, held[done : done + chunk] - part
                held, done = held[done + chunk - margin :], margin

    def _part(self, mix: Samples, sample_rate: int) -> Samples:
        import torch
        from demucs.apply import apply_model

        rate, channels = self.network.samplerate, self.network.audio_channels
        is_as_trained = mix.shape[1] == channels
        signal = resample(mix if is_as_trained else mix.mean(1, keepdims=True), sample_rate, rate)
        mean, scale = signal.mean(), signal.std() + 1e-8
        batch = torch.from_numpy((signal.T - mean) / scale).float().expand(1, channels, -1)
        device = "cuda" if torch.cuda.is_available() else "cpu"
        with torch.no_grad():  # and no random shift, so that a mix always gives the same part
            sources = apply_model(self.network, batch, shifts=0, device=device)[0]
        part = resample(
            sources[self.network.sources.index(self.instrument)].numpy().T * scale, rate, sample_rate
        )
        part = np.pad(part[: len(mix)], ((0, max(0, len(mix) - len(part))), (0, 0)))
        return part if is_as_trained else np.repeat(part.mean(1, keepdims=True), mix.shape[1], 1)


def checked_folder(name: str, home: Path) -> Path | None:
    """In FOLDER/NAME, the folder holds the weights. Demucs calls it a repo."""
    if not find_spec("demucs"):
        raise ConfigError('Demucs is not installed. Install ampfit\'s extra: `pip install ".[demucs]"`.')
    folder = (home / name).parent if Path(name).parent != Path() else None
    if folder and not folder.is_dir():
        raise ConfigError(f"{folder}: there is no such folder of Demucs models. Check the path.")
    return folder


def load_demucs(name: str, home: Path, instrument: str) -> Demucs:
    folder = checked_folder(name, home)
    from demucs.pretrained import get_model

    try:
        network = get_model(Path(name).name, folder).eval()
    except Exception as error:  # from its downloads, its unpickling or its own checks
        raise ConfigError(
            f"Demucs cannot load '{name}' ({' '.join(str(error).split()).rstrip('.'):.200}). "
            "Check the name and the connection, or put its files in a folder and write demucs:FOLDER/NAME."
        ) from None
    if instrument not in network.sources:
        raise ConfigError(
            f"Demucs's '{name}' separates {', '.join(network.sources)}, but no {instrument}. "
            "Choose another of its models: htdemucs_6s has a guitar."
        )
    return Demucs(network, instrument)
