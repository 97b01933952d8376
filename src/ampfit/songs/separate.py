"""Separating a song into two files that sum to it: its bass, and all the rest."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ampfit.audio.files import audio_writer
from ampfit.config.names import make_name
from ampfit.playback.render import SMALL_BYTES
from ampfit.progress import OnProgress, ignore
from ampfit.songs import pretrained
from ampfit.songs.datasets.settings import SHIPPED
from ampfit.songs.outputs import check_targets, replacing
from ampfit.songs.pretrained import Separator
from ampfit.songs.recording import Recording, open_recording


@dataclass(frozen=True)
class Stems:
    """The instrument's file and the rest's, their peaks, and the instrument's share of the song's energy."""

    paths: tuple[Path, Path]
    peaks: tuple[float, float]
    share: float


def separate(
    song: Path | str, folder: Path | str, *, model: Path | str | None = None, on_progress: OnProgress = ignore
) -> tuple[Path, Path]:
    """Writes bass.wav and no_bass.wav in `folder`, and returns their paths."""
    separator, recording = load_separator(model), open_recording(Path(song), on_progress)
    paths = stem_paths(recording, separator, Path(folder))
    check_targets(paths, [recording.path])
    return write_stems(recording, separator, paths, on_progress).paths


def load_separator(name: Path | str | None) -> Separator:
    if name is not None and pretrained.is_separator(
        Path(name)
    ):  # a model's folder, which may refer to Demucs
        return pretrained.open_separator(Path(name))
    return pretrained.load_separator(str(name or SHIPPED))


def stem_paths(recording: Recording, model: Separator, folder: Path) -> tuple[Path, Path]:
    """A WAV file ends at 4 GB, and Wave64 does not."""
    suffix = ".w64" if 4 * recording.frames * len(recording.polarity) > SMALL_BYTES else ".wav"
    name = make_name(model.instrument, "part")
    return folder / f"{name}{suffix}", folder / f"no_{name}{suffix}"


def write_stems(
    recording: Recording,
    model: Separator,
    paths: tuple[Path, Path],
    on_progress: OnProgress,
) -> Stems:
    """In 32-bit float, since either file may peak above the song, and clipping would spoil their sum."""
    rate, polarity = recording.sample_rate, recording.polarity
    peaks, part_energy, song_energy = np.zeros(2), 0.0, 0.0
    with replacing(paths, recording.path, on_progress), ExitStack() as stack:
        writers = [stack.enter_context(audio_writer(path, rate, len(polarity))) for path in paths]
        for part, rest in model.separate(recording.in_phase("Separating", on_progress), rate):
            for write, block in zip(writers, (part, rest), strict=True):
                write(block * polarity)
            peaks = np.maximum(peaks, [np.abs(block).max(initial=0) for block in (part, rest)])
            part_energy += float(np.vdot(part, part))
            song_energy += float(np.vdot(song := part + rest, song))
    return Stems(paths, (float(peaks[0]), float(peaks[1])), part_energy / (song_energy or 1))
