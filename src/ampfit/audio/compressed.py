"""Decoding compressed audio, and the sound of a video, with PyAV. A file's name plays no part."""

import io
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from ampfit.audio.mp3 import ByteRange, after_tags, mp3_parts
from ampfit.audio.signal import Samples

# No protocol is allowed, and no playlist format, so that FFmpeg opens nothing but the file that it is given.
_OPTIONS = {
    "protocol_whitelist": "none",
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,dv,eac3,flac,flv,ircam,loas,matroska,"
    "mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,nistsphere,ogg,tak,tta,voc,w64,wav,wv",
}
_STATE_THEIR_LENGTH = {"ape", "flac", "matroska", "mov", "ogg", "tak", "tta", "wv"}  # the rest only estimate
_TRIAL_PACKETS = 16
_SLACK_SECONDS = 0.15  # a stated length may include the encoder's delay and padding
_MOVIE_TICK_SECONDS = 1 / 600  # an MP4 states its length in these, or in milliseconds
_LONGEST_LEAD_SECONDS = 60  # any more is a broken time stamp
_LONGEST_OGG_PAGE = 65_307
_OPUS_RATES = (8_000, 12_000, 16_000, 24_000)


class UndecodableError(Exception):
    """The file holds no sound that PyAV can decode."""


@dataclass(frozen=True)
class _Part:
    """`seconds` is its stated length, and `lead_seconds` how long a video runs before its sound starts."""

    place: ByteRange
    container: str
    sample_rate: int
    channels: int
    lossy: bool
    seconds: float | None
    lead_seconds: float


class CompressedFile:
    """The file's main audio stream, without the encoder's delay and padding where the file states them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.is_damaged = file, False
        whole = ByteRange(after_tags(file), file.seek(0, io.SEEK_END))
        parts = [_inspect(file, whole)]
        if parts[0] and parts[0].container == "mp3":
            parts = [_inspect(file, place) for place in mp3_parts(file, whole.start)]
        self._parts = [part for part in parts if part]
        if not self._parts:
            raise UndecodableError
        self.sample_rate = max(part.sample_rate for part in self._parts)
        self.channels = max(part.channels for part in self._parts)
        self.lossy = self._parts[0].lossy

    def count_frames(self) -> int:
        """Found without decoding. Where the file does not state it, it may be a packet or two out."""
        seconds = sum(part.lead_seconds + (part.seconds or self._count_seconds(part)) for part in self._parts)
        return round(seconds * self.sample_rate)

    def decode(self, block_frames: int) -> Iterator[Samples]:
        """Frames x channels. What cannot be decoded is skipped, and sets `is_damaged`."""
        for part in self._parts:
            lead = round(part.lead_seconds * self.sample_rate)
            for start in range(0, lead, block_frames):
                yield np.zeros((min(block_frames, lead - start), self.channels), np.float32)
            runs = (frames for _, frames in itertools.groupby(self._frames(part), _frame_format))
            blocks: Iterator[Samples] = (
                block for frames in runs for block in self._convert(frames, block_frames)
            )
            if part.container == "mov" and part.seconds:  # FFmpeg trims every other format's padding
                blocks = _without_padding(blocks, round(part.seconds * self.sample_rate), self.sample_rate)
            yield from blocks
            self.is_damaged |= part.container == "ogg" and _ends_within_a_page(self._file)

    def _count_seconds(self, part: _Part) -> float:
        import av

        with _opened(self._file, part.place) as stream:
            ticks = 0
            with suppress(av.FFmpegError):
                for packet in stream.container.demux(stream):
                    ticks += packet.duration or 0
            return float(ticks * stream.time_base)

    def _frames(self, part: _Part) -> Iterator[Any]:
        import av

        seconds, last_stamp, has_failed = 0.0, 0.0, False
        with _opened(self._file, part.place) as stream:
            try:
                for packet in stream.container.demux(stream):
                    try:
                        frames = packet.decode()
                    except av.FFmpegError:
                        has_failed = seconds > 0  # junk before or after the audio is no damage
                        continue
                    for frame in frames:
                        self.is_damaged |= has_failed
                        seconds += frame.samples / frame.sample_rate
                        last_stamp = (frame.time or 0) + frame.samples / frame.sample_rate
                        yield frame
            except av.FFmpegError:
                self.is_damaged = True
        self.is_damaged |= has_failed and part.container == "aac"  # it ends within a packet
        if part.container in ("matroska", "mov"):  # a video's sound may have gaps of its own
            seconds = max(seconds, last_stamp)
        self.is_damaged |= seconds < (part.seconds or 0) - _SLACK_SECONDS

    def _convert(self, frames: Iterator[Any], block_frames: int) -> Iterator[Samples]:
        import av

        converter = av.AudioResampler("flt", rate=self.sample_rate, frame_size=block_frames)
        for frame in itertools.chain(frames, [None]):
            for converted in converter.resample(frame):
                block = np.asarray(converted.to_ndarray(), np.float32).reshape(converted.samples, -1)
                if block.shape[1] != self.channels:
                    block = block.mean(axis=1, keepdims=True).repeat(self.channels, axis=1)
                yield block


def _without_padding(blocks: Iterator[Samples], frames: int, sample_rate: int) -> Iterator[Samples]:
    """The first `frames`. If more than padding follows, the stated length was wrong, and all is kept."""
    rest = []
    for block in blocks:
        if frames > 0:
            yield block[:frames]
        if frames < len(block):
            rest.append(block[max(frames, 0) :])
        frames -= len(block)
        if -frames > _SLACK_SECONDS * sample_rate:
            yield from itertools.chain(rest, blocks)


def _ends_within_a_page(file: BinaryIO) -> bool:
    """An Ogg file has its length in its last page, so one that was cut short looks whole."""
    file.seek(max(0, file.seek(0, io.SEEK_END) - _LONGEST_OGG_PAGE))
    _, found, page = file.read().rpartition(b"OggS\0")
    return bool(found) and (len(page) < 22 or len(page) < 22 + page[21] + sum(page[22 : 22 + page[21]]))


def _frame_format(frame: Any) -> tuple[int, str, str]:
    """A frame's format, which may change within a file where two were joined."""
    return frame.sample_rate, frame.layout.name, frame.format.name


def _inspect(file: BinaryIO, place: ByteRange) -> _Part | None:
    """None unless most of its first packets decode: FFmpeg takes some files of other kinds for MP3."""
    import av

    with suppress(av.FFmpegError, UndecodableError), _opened(file, place) as stream:
        frames, failures = [], 0
        with suppress(av.FFmpegError):
            for packet in stream.container.demux(stream):
                try:
                    frames += packet.decode()
                except av.FFmpegError:
                    failures += 1
                if len(frames) + failures >= _TRIAL_PACKETS:
                    break
        if len(frames) > failures:
            container, codec = stream.container.format.name.partition(",")[0], stream.codec_context
            rate, channels = frames[-1].sample_rate, frames[-1].layout.nb_channels
            original_rate = int.from_bytes((codec.extradata or b"")[12:16], "little")
            if codec.name == "opus" and original_rate in _OPUS_RATES:
                rate = original_rate  # FFmpeg decodes Opus at 48 kHz, whatever it was made from
            seconds, lead = _stated_seconds(stream, container, place), _lead_seconds(stream)
            return _Part(place, container, rate, channels, not codec.codec.lossless, seconds, lead)
    return None


def _stated_seconds(stream: Any, container: str, place: ByteRange) -> float | None:
    seconds = float((stream.duration or 0) * stream.time_base)
    if container == "mp3":
        is_stated = seconds * stream.rate <= place.packets * stream.codec_context.frame_size + 1
        return seconds if is_stated else None
    # Apple's encoders state the delay, the padding and the length, in hexadecimal.
    gapless = re.match(r"(?: ?[\dA-F]{8}){3} ([\dA-F]{16})", stream.container.metadata.get("iTunSMPB", ""))
    if gapless and 0 <= seconds - (exact := int(gapless[1], 16) / stream.rate) < _SLACK_SECONDS:
        return float(exact)
    if container == "mov" and 0 < (end := _end_of_last_packet(stream)) - seconds < _MOVIE_TICK_SECONDS:
        return end
    if clock := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):  # Matroska
        seconds = seconds or 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    return seconds or None if container in _STATE_THEIR_LENGTH else None


def _end_of_last_packet(stream: Any) -> float:
    """In seconds from the stream's start, or 0 if it cannot be found."""
    import av

    start, ends = stream.start_time or 0, []
    with suppress(av.FFmpegError):
        if stream.duration:
            stream.container.seek(start + stream.duration, stream=stream)
            ends = [
                one.pts + one.duration for one in stream.container.demux(stream) if one.pts and one.duration
            ]
    return float((max(ends, default=start) - start) * stream.time_base)


def _lead_seconds(stream: Any) -> float:
    if not stream.container.streams.video or None in (stream.start_time, stream.container.start_time):
        return 0.0
    seconds = float(stream.start_time * stream.time_base) - stream.container.start_time / 1e6
    return seconds if 1e-4 < seconds < _LONGEST_LEAD_SECONDS else 0.0


@contextmanager
def _opened(file: BinaryIO, place: ByteRange) -> Iterator[Any]:
    """The audio stream that a player would choose."""
    import av

    source: Any = _Slice(file, place)
    with av.open(source, "r", container_options=_OPTIONS, metadata_errors="ignore") as container:
        if not (streams := [stream for stream in container.streams.audio if stream.codec_context]):
            raise UndecodableError
        main = max(streams, key=lambda stream: av.stream.Disposition.default in stream.disposition)
        for stream in container.streams:
            if stream is not main:
                stream.discard = av.stream.Discard.all
        yield main


class _Slice:
    """A range of a file's bytes, as a file with no name."""

    def __init__(self, file: BinaryIO, place: ByteRange) -> None:
        self._file, self._start, self._size, self._position = file, place.start, place.stop - place.start, 0

    def read(self, size: int) -> bytes:
        if self._position >= self._size:
            return b""
        self._file.seek(self._start + self._position)
        content = self._file.read(min(size, self._size - self._position))
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position
