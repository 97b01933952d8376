"""Reading and writing audio files. Every fault is an AudioError that names the file and the remedy."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ampfit.audio.chunks import PatchedFile, RaisedFile, find_chunk, find_low_bits, find_sample_data
from ampfit.audio.signal import Samples, to_mono
from ampfit.errors import AudioError
from ampfit.files import written_aside

MIN_SAMPLE_RATE = 8_000
MAX_SAMPLE_RATE = 384_000
MAX_CHANNELS = 64
MAX_HOURS = 3  # for a file read whole; `read_blocks` takes any length
MAX_SAMPLES = 2_100_000_000  # likewise: three hours of stereo at 96 kHz

_BLOCK_FRAMES = 1 << 16
_UNKNOWN_FRAMES = 1 << 62
_LOSSY_SUBTYPES = ("MPEG", "VORBIS", "OPUS")
_FORMATS = {
    ".wav": "WAV", ".flac": "FLAC", ".aif": "AIFF", ".aiff": "AIFF", ".caf": "CAF", ".w64": "W64",
    ".rf64": "RF64", ".ogg": "OGG", ".mp3": "MP3",
}  # fmt: skip


class NoAudioError(AudioError):
    """The file has a header, and no samples."""


@dataclass(frozen=True)
class AudioInfo:
    """What the header says. `frames` is 0 for a stream that does not state its length."""

    sample_rate: int
    channels: int
    frames: int
    subtype: str
    cut_short: bool = False

    @property
    def seconds(self) -> float:
        return self.frames / self.sample_rate

    @property
    def lossy(self) -> bool:
        return self.subtype.startswith(_LOSSY_SUBTYPES)


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """Read from start to end. soundfile otherwise seeks after each read, which a piped FLAC refuses."""

    def seekable(self) -> bool:
        return False


def read_info(path: Path) -> AudioInfo:
    with _opened(path) as (_, info):
        return info


def check_size(path: Path, info: AudioInfo, frames: int) -> None:
    """Refuse a file that is too large to read whole."""
    if (hours := frames / info.sample_rate / 3600) > MAX_HOURS:
        raise AudioError(
            f"{path}: lasts {hours:.1f} hours, and the limit is {MAX_HOURS}. Export a part of it."
        )
    if frames * info.channels > MAX_SAMPLES:
        raise AudioError(
            f"{path}: holds {frames * info.channels:,} samples over all its channels, and the limit is "
            f"{MAX_SAMPLES:,}. Export a part of it, or one channel."
        )


def read_blocks(path: Path, block_frames: int = _BLOCK_FRAMES) -> Iterator[Samples]:
    """Yield frames x channels, up to the end of the file or to where it is damaged."""
    with _opened(path) as (sound, _):
        while True:
            block = np.full((block_frames, sound.channels), np.nan, np.float32)
            try:
                block = sound.read(block_frames, out=block)
            except soundfile.SoundFileError:
                if (decoded := block[np.isfinite(block[:, 0])]).size:
                    yield decoded
                return
            if not len(block):
                return
            yield block


def read_audio(path: Path) -> tuple[Samples, int]:
    """The whole file as frames x channels, and its sample rate."""
    info = read_info(path)
    check_size(path, info, info.frames)
    samples, filled = np.empty((info.frames, info.channels), np.float32), 0
    for block in read_blocks(path):
        if filled + len(block) > len(samples):
            check_size(path, info, filled)
            samples = np.pad(samples, ((0, filled + len(block)), (0, 0)))
        samples[filled : filled + len(block)] = block
        filled += len(block)
    if not filled:
        raise NoAudioError(f"{path}: holds no audio. Record or export it again.")
    return samples[:filled], info.sample_rate


def read_mono(path: Path, channel: int | None = None) -> tuple[Samples, int]:
    """The file's one signal (mono, dual mono, or one live channel), or else `channel`, counted from 1."""
    samples, sample_rate = read_audio(path)
    if not np.isfinite(samples).all():
        raise AudioError(f"{path}: holds samples that are not numbers (NaN or infinity). Export it again.")
    return to_mono(samples, channel, str(path), "Export the channel that you want as mono."), sample_rate


def write_audio(path: Path, samples: Samples, sample_rate: int, subtype: str = "FLOAT") -> None:
    """Write mono or frames x channels. The suffix picks the format; the same samples give the same bytes."""
    with audio_writer(path, sample_rate, 1 if samples.ndim == 1 else samples.shape[1], subtype) as write:
        for start in range(0, len(samples), _BLOCK_FRAMES):
            write(samples[start : start + _BLOCK_FRAMES])


@contextmanager
def audio_writer(
    path: Path, sample_rate: int, channels: int = 1, subtype: str = "FLOAT"
) -> Iterator[Callable[[Samples], None]]:
    """Yield a function that appends a block. A format that lacks `subtype` gets its own best one."""
    kind = _FORMATS.get(path.suffix.lower())
    if kind is None:
        raise AudioError(f"{path}: not a type of audio file that ampfit writes. End the name with .wav.")
    usable = next((name for name in (subtype, "PCM_24") if soundfile.check_format(kind, name)), None)
    try:
        with written_aside(path) as aside:
            aside.touch()  # for the system's own reason, which libsndfile hides
            with soundfile.SoundFile(aside, "w", sample_rate, channels, usable, format=kind) as sound:
                yield sound.write
            _erase_timestamp(aside)
    except (OSError, soundfile.SoundFileError) as error:
        reason = getattr(error, "strerror", None) or getattr(error, "error_string", error)
        remedy = "Check the folder and free space"
        if not isinstance(error, OSError) and kind in ("MP3", "OGG"):
            remedy += ", or write a .wav, which holds any rate"
        raise AudioError(f"{path}: cannot be written ({reason}). {remedy}.") from error


def _erase_timestamp(path: Path) -> None:
    """libsndfile stamps the time of writing into a float file's PEAK chunk."""
    with path.open("rb+") as file:
        if peak := find_chunk(file, b"PEAK"):
            file.seek(peak.start + 4)
            file.write(bytes(4))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, AudioInfo]]:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            data, low_bits_at = find_sample_data(file), find_low_bits(file)
            file.seek(0)
            wrong_length = data is not None and (data.promised_bytes is None or data.cut_short)
            patched = PatchedFile(file, data) if data and wrong_length else None
            source = RaisedFile(patched or file, low_bits_at) if low_bits_at else patched or path
            sound = stack.enter_context(_Stream(source))
        except OSError as error:
            raise AudioError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
        except (soundfile.SoundFileError, TypeError) as error:  # TypeError: a .raw file, with no header
            cause = "is empty" if path.stat().st_size == 0 else "is damaged, or not audio that ampfit reads"
            raise AudioError(f"{path}: {cause}. Export it again as WAV, AIFF or FLAC.") from error
        frames = sound.frames if sound.frames < _UNKNOWN_FRAMES else 0
        cut_short = data is not None and data.cut_short
        info = AudioInfo(sound.samplerate, sound.channels, frames, sound.subtype, cut_short)
        yield sound, within_limits(path, info)


def within_limits(path: Path, info: AudioInfo) -> AudioInfo:
    if not MIN_SAMPLE_RATE <= info.sample_rate <= MAX_SAMPLE_RATE:
        raise AudioError(
            f"{path}: its sample rate is {info.sample_rate:,} Hz, and ampfit reads {MIN_SAMPLE_RATE:,} to "
            f"{MAX_SAMPLE_RATE:,} Hz. Export it at 48,000 Hz."
        )
    if info.channels > MAX_CHANNELS:
        raise AudioError(
            f"{path}: has {info.channels} channels, and the limit is {MAX_CHANNELS}. Export one as mono."
        )
    return info
