"""Where a WAV, RF64, W64, AIFF or CAF file keeps its samples, and how many its header promises.

libsndfile decodes these files, but does not say when one is cut short, and reads nothing from some
whose writer never came back to fill in the length. It reads 24 bits at the bottom of 32 as 32, 48 dB low.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

_MOST_CHUNKS = 1000
_PCM, _EXTENSIBLE = 1, 0xFFFE
_SPOT_WORDS = 2048
# A writer that cannot seek leaves zero, or a length just under 2 or 4 GiB, or the like in 64 bits.
_PLACEHOLDER_SLACK = 1 << 24


@dataclass(frozen=True)
class _Layout:
    first_chunk: int
    name_bytes: int
    size_bytes: int
    order: Literal["little", "big"]
    padding: int
    samples_name: bytes
    counts_own_header: bool = False


_WAV = _Layout(12, 4, 4, "little", 2, b"data")
_LAYOUTS = {
    b"RIFF": _WAV,
    b"RF64": _WAV,
    b"RIFX": _Layout(12, 4, 4, "big", 2, b"data"),
    b"FORM": _Layout(12, 4, 4, "big", 2, b"SSND"),
    b"caff": _Layout(8, 4, 8, "big", 1, b"data"),
    b"riff": _Layout(40, 16, 8, "little", 8, b"data", counts_own_header=True),
}


@dataclass(frozen=True)
class Chunk:
    name: bytes
    start: int
    size: int


@dataclass(frozen=True)
class SampleData:
    """`promised_bytes` is None if the length was left unset. `patch` writes the true one at `patch_at`."""

    promised_bytes: int | None
    present_bytes: int
    patch_at: int
    patch: bytes

    @property
    def cut_short(self) -> bool:
        return self.promised_bytes is not None and self.promised_bytes > self.present_bytes


def find_chunk(file: BinaryIO, name: bytes) -> Chunk | None:
    layout = _layout_of(file)
    return next((chunk for chunk in _chunks(file, layout) if chunk.name == name), None) if layout else None


def find_sample_data(file: BinaryIO) -> SampleData | None:
    layout = _layout_of(file)
    chunk = find_chunk(file, layout.samples_name) if layout else None
    if layout is None or chunk is None:
        return None
    present = file.seek(0, io.SEEK_END) - chunk.start
    promised, size_at, size_bytes = chunk.size, chunk.start - layout.size_bytes, layout.size_bytes
    if long_sizes := find_chunk(file, b"ds64"):
        size_at, size_bytes = long_sizes.start + 8, 8
        file.seek(size_at)
        promised = int.from_bytes(file.read(8), "little")
    stored = present + (layout.name_bytes + layout.size_bytes if layout.counts_own_header else 0)
    patch = min(stored, 256**size_bytes - 1).to_bytes(size_bytes, layout.order)
    unset = promised != present and _is_placeholder(promised)
    return SampleData(None if unset else promised, present, size_at, patch)


class PatchedFile:
    """Reads like `file`, but with the true length of the samples in its header. Nothing is written."""

    def __init__(self, file: BinaryIO, data: SampleData) -> None:
        self._file, self._data = file, data
        self.seek, self.tell = file.seek, file.tell

    def read(self, size: int = -1) -> bytes:
        offset = self._data.patch_at - self._file.tell()
        content = bytearray(self._file.read(size))
        for index, byte in enumerate(self._data.patch, offset):
            if 0 <= index < len(content):
                content[index] = byte
        return bytes(content)


def find_low_bits(file: BinaryIO) -> int | None:
    """Where a WAV's samples start, if they surely are 24 bits at the bottom of 32, as ALSA's S24_LE is.

    That is certain if the header says 24 bits, or if negative samples have a top byte of zero.
    """
    form, data = find_chunk(file, b"fmt "), find_chunk(file, b"data")
    if _layout_of(file) is not _WAV or form is None or data is None:
        return None
    file.seek(form.start)
    kind, channels, frame_bytes, bits, valid_bits, sub_kind = struct.unpack(
        "<HH8xHH2xH4xH", file.read(min(form.size, 26)).ljust(26, b"\0")
    )
    if kind == _EXTENSIBLE:
        kind, bits = sub_kind, valid_bits
    if kind != _PCM or frame_bytes != 4 * channels:
        return None
    count = (file.seek(0, io.SEEK_END) - data.start) // 4
    count = count if _is_placeholder(data.size) else min(count, data.size // 4)
    spots = []
    for first in range(0, count, max(_SPOT_WORDS, count // 32)):
        file.seek(data.start + 4 * first)
        spots.append(file.read(4 * min(_SPOT_WORDS, count - first)))
    words = np.frombuffer(b"".join(spots), "<i4")
    if not (words & 0xFF).any():
        return None
    is_wrapped = not (words >> 24).any() and np.mean(words >> 22 == 3) > 0.05
    return data.start if is_wrapped or (bits == 24 and np.isin(words >> 23, (-1, 0)).all()) else None


class RaisedFile:
    """Reads like `file`, but with each 32-bit word from `start` on moved up a byte. Nothing is written."""

    def __init__(self, file: BinaryIO | PatchedFile, start: int) -> None:
        self._file, self._start = file, start
        self.seek, self.tell = file.seek, file.tell

    def read(self, size: int = -1) -> bytes:
        position = self._file.tell()
        content = self._file.read(size)
        kept = max(0, self._start - position)
        if kept >= len(content):
            return content
        self._file.seek(position + kept - 1)
        moved = np.frombuffer(self._file.read(len(content) - kept + 1)[:-1], np.uint8).copy()
        moved[(self._start - position - kept) % 4 :: 4] = 0
        return content[:kept] + moved.tobytes()


def _is_placeholder(size: int) -> bool:
    near_a_limit = any(0 <= limit - size <= _PLACEHOLDER_SLACK for limit in (1 << 31, 1 << 32))
    return size <= 8 or size >= 1 << 60 or near_a_limit  # an empty SSND chunk still holds 8 bytes


def _layout_of(file: BinaryIO) -> _Layout | None:
    file.seek(0)
    return _LAYOUTS.get(file.read(4))


def _chunks(file: BinaryIO, layout: _Layout) -> Iterator[Chunk]:
    header_bytes = layout.name_bytes + layout.size_bytes
    position, end = layout.first_chunk, file.seek(0, io.SEEK_END)
    for _ in range(_MOST_CHUNKS):
        if position + header_bytes > end:
            return
        file.seek(position)
        header = file.read(header_bytes)
        size = int.from_bytes(header[layout.name_bytes :], layout.order)
        size = max(0, size - header_bytes) if layout.counts_own_header else size
        yield Chunk(header[:4], position + header_bytes, size)
        position += header_bytes + size + -size % layout.padding
