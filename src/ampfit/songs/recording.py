"""A song's file, read in blocks as often as the work needs, so that memory does not grow with its length."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ampfit.audio.files import read_blocks, read_info
from ampfit.audio.signal import Samples
from ampfit.errors import AudioError
from ampfit.progress import OnProgress, ignore, reporter

_SILENT_PEAK = 1e-4  # -80 dBFS: above the dither of a 16-bit file
_LOUDEST_PEAK = 1e10  # 32-bit whole numbers saved as floats stay under it
_BASS_RATE = 800  # channels are compared at this rate, which leaves only their bass
_OPPOSED = -0.3  # channels that correlate less than this are out of phase


@dataclass(frozen=True)
class Recording:
    """`polarity` is -1 for each channel whose bass would cancel the loudest channel's, and 1 for the rest."""

    path: Path
    sample_rate: int
    frames: int
    peak: float
    polarity: Samples
    warnings: tuple[str, ...]

    @property
    def seconds(self) -> float:
        return self.frames / self.sample_rate

    @property
    def is_silent(self) -> bool:
        return self.peak < _SILENT_PEAK

    def in_phase(self, work: str, on_progress: OnProgress) -> Iterator[Samples]:
        """Blocks of frames x channels, times `polarity`. `work` is the verb for the progress."""
        frames, advance = 0, reporter(f"{work} {self.path.name}", on_progress)
        for block in read_blocks(self.path):
            yield block * self.polarity if self.polarity.min() < 0 else block
            frames += len(block)
            advance(frames / self.frames)
        if frames != self.frames:
            raise AudioError(f"{self.path}: changed while it was read. Try again once it is whole.")


def open_recording(path: Path, on_progress: OnProgress = ignore) -> Recording:
    """Reads it once through, so that a fault is found before any work is done."""
    if path.suffix.lower() in (".mid", ".midi"):
        raise AudioError(f"{path}: is MIDI, not audio. Name the song first, and then where to write.")
    info = read_info(path)
    step, frames, peak = info.sample_rate // _BASS_RATE, 0, 0.0
    covariance = np.zeros((info.channels, info.channels))
    warnings, advance = list[str](), reporter(f"Reading {path.name}", on_progress)
    for block in read_blocks(path, on_damage=warnings.append):
        if not (level := max(block.max(), -block.min())) < _LOUDEST_PEAK:
            raise AudioError(f"{path}: holds samples that are NaN, infinite or vast. Export it again.")
        steps = block[: len(block) // step * step].reshape(-1, step, info.channels)
        if len(bass := (np.ones(step, np.float32) @ steps).astype(np.float64)):
            bass -= bass.mean(axis=0)
            covariance += bass.T @ bass
        frames, peak = frames + len(block), max(peak, float(level))
        advance(frames / (info.frames or np.inf))
    if not frames:
        raise AudioError(f"{path}: holds no audio. Record or export it again.")
    energies = np.diag(covariance)
    is_opposed = covariance[energies.argmax()] < _OPPOSED * np.sqrt(energies * energies.max())
    polarity = np.where(is_opposed, -1, 1).astype(np.float32)
    return Recording(path, info.sample_rate, frames, peak, polarity, tuple(warnings))
