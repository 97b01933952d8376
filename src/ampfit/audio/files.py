"""Reading and writing audio files. Every fault is an AudioError that names the file and the remedy."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ampfit.audio.chunks import PatchedFile, RaisedFile, find_chunk, find_low_bits, find_sample_data
from ampfit.audio.compressed import CompressedFile, UndecodableError
from ampfit.audio.signal import Samples, to_mono
from ampfit.errors import AudioError
from ampfit.files import reading, written_aside

MIN_SAMPLE_RATE = 8_000
MAX_SAMPLE_RATE = 384_000
MAX_CHANNELS = 64
MAX_HOURS = 3  # for a file read whole; `read_blocks` takes any length
MAX_SAMPLES = 2_100_000_000  # for a file read whole: three hours of stereo at 96 kHz

_BLOCK_FRAMES = 1 << 16
_UNKNOWN_FRAMES = 1 << 62
# How the files begin that libsndfile reads: WAV, RF64, W64, AIFF, CAF and FLAC. PyAV reads all others.
_LOSSLESS_STARTS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"caff", b"fLaC")
_FORMATS = {
    ".wav": "WAV", ".flac": "FLAC", ".aif": "AIFF", ".aiff": "AIFF", ".caf": "CAF", ".w64": "W64",
    ".rf64": "RF64", ".ogg": "OGG", ".mp3": "MP3",
}  # fmt: skip

OnDamage = Callable[[str], None]  # gets a sentence that names the file


class NoAudioError(AudioError):
    """The file has a header, and no samples."""


@dataclass(frozen=True)
class AudioInfo:
    """What is known without decoding. `frames` is 0 for a piped FLAC, which does not state its length."""

    sample_rate: int
    channels: int
    frames: int
    subtype: str = ""
    cut_short: bool = False
    lossy: bool = False

    @property
    def seconds(self) -> float:
        return self.frames / self.sample_rate


class _LosslessFile(soundfile.SoundFile):  # type: ignore[misc]
    """Read from start to end. soundfile otherwise seeks after each read, which a piped FLAC refuses."""

    cut_short = is_damaged = False

    @property
    def sample_rate(self) -> int:
        return int(self.samplerate)

    def seekable(self) -> bool:
        return False

    def header(self) -> AudioInfo:
        frames = self.frames if self.frames < _UNKNOWN_FRAMES else 0
        return AudioInfo(self.samplerate, self.channels, frames, self.subtype, self.cut_short)

    def decode(self, block_frames: int) -> Iterator[Samples]:
        frames, has_failed = 0, False
        while not has_failed:
            block = np.full((block_frames, self.channels), np.nan, np.float32)
            try:
                block = self.read(block_frames, out=block)
            except soundfile.SoundFileError:
                block, has_failed = block[np.isfinite(block[:, 0])], True
            if not len(block):
                break
            frames += len(block)
            yield block
        self.is_damaged = self.cut_short or frames < self.header().frames


def read_info(path: Path) -> AudioInfo:
    with _opened(path) as sound:
        if isinstance(sound, CompressedFile):
            return AudioInfo(sound.sample_rate, sound.channels, sound.count_frames(), lossy=sound.lossy)
        return sound.header()


def is_audio(path: Path) -> bool:
    """Judged by what the file holds, whatever its name."""
    with suppress(AudioError), _opened(path):
        return True
    return False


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


def read_blocks(
    path: Path, block_frames: int = _BLOCK_FRAMES, on_damage: OnDamage | None = None
) -> Iterator[Samples]:
    """Yield all that can be read, as frames x channels. If that is not the whole file, call `on_damage`."""
    with _opened(path) as sound:
        frames = 0
        for block in sound.decode(block_frames):
            frames += len(block)
            yield block
        if sound.is_damaged and on_damage:
            seconds = frames / sound.sample_rate
            on_damage(f"{path} is cut short or damaged: only {seconds:.1f} s could be read.")


def read_audio(path: Path, on_damage: OnDamage | None = None) -> tuple[Samples, int]:
    """The whole file as frames x channels, and its sample rate."""
    info = read_info(path)
    check_size(path, info, info.frames)
    samples, filled = np.empty((info.frames, info.channels), np.float32), 0
    for block in read_blocks(path, on_damage=on_damage):
        if filled + len(block) > len(samples):
            check_size(path, info, filled)
            samples = np.pad(samples, ((0, filled + len(block)), (0, 0)))
        samples[filled : filled + len(block)] = block
        filled += len(block)
    if not filled:
        raise NoAudioError(f"{path}: holds no audio. Record or export it again.")
    return samples[:filled], info.sample_rate


def refuse_damaged(message: str) -> None:
    """An `on_damage` for a file that is of no use unless it is whole."""
    raise AudioError(f"{message} Copy or export it again.")


def check_finite(path: Path, samples: Samples) -> None:
    if not np.isfinite(samples).all():
        raise AudioError(f"{path}: holds samples that are not numbers (NaN or infinity). Export it again.")


def read_mono(path: Path, channel: int | None = None) -> tuple[Samples, int]:
    """The file's one signal (mono, dual mono, or one live channel), or else `channel`, counted from 1."""
    samples, sample_rate = read_audio(path)
    check_finite(path, samples)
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
def _opened(path: Path) -> Iterator[_LosslessFile | CompressedFile]:
    with ExitStack() as stack:
        try:
            with reading(path, AudioError):
                file = stack.enter_context(path.open("rb"))
                lossless = _open_lossless(path, file, stack)
                sound = CompressedFile(file) if lossless is None else lossless
        except UndecodableError:
            cause = "is damaged, or not audio or a video with sound" if path.stat().st_size else "is empty"
            raise AudioError(f"{path}: {cause}. Export it again as WAV, AIFF or FLAC.") from None
        check_limits(path, sound.sample_rate, sound.channels)
        yield sound


def _open_lossless(path: Path, file: BinaryIO, stack: ExitStack) -> _LosslessFile | None:
    """None for another format, and for a WAV or CAF file that holds compressed audio."""
    if file.read(4) not in _LOSSLESS_STARTS:
        return None
    data, low_bits_at = find_sample_data(file), find_low_bits(file)
    wrong_length = data is not None and (data.promised_bytes is None or data.cut_short)
    patched = PatchedFile(file, data) if data and wrong_length else None
    file.seek(0)
    source = RaisedFile(patched or file, low_bits_at) if low_bits_at else patched or path
    try:
        sound: _LosslessFile = stack.enter_context(_LosslessFile(source))
    except (soundfile.SoundFileError, TypeError):  # TypeError: the name ends in .raw
        return None
    sound.cut_short = data is not None and data.cut_short
    return None if sound.subtype.startswith("MPEG") else sound


def check_limits(path: Path, sample_rate: int, channels: int) -> None:
    if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE:
        raise AudioError(
            f"{path}: its sample rate is {sample_rate:,} Hz, and ampfit reads {MIN_SAMPLE_RATE:,} to "
            f"{MAX_SAMPLE_RATE:,} Hz. Export it at 48,000 Hz."
        )
    if channels > MAX_CHANNELS:
        raise AudioError(
            f"{path}: has {channels} channels, and the limit is {MAX_CHANNELS}. Export one as mono."
        )
