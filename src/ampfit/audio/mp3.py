"""Where the tags and the parts of an MP3 file are, when several were joined end to end.

Each part states its own length, encoder delay and padding, and FFmpeg reads those of the first only. It also
takes cover art between two parts for damaged audio.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

_ID3 = rb"ID3[\2-\4]\0(?P<flags>.)(?P<id3>[\0-\x7f]{4})"
_MARK = re.compile(
    _ID3 + rb"(?=[A-Z0-9]{3}|\0\0\0)"
    rb"|TAG[^\1-\x1f]{90}.{35}(?=\xff|ID3|\Z)"  # ID3v1
    rb"|APETAGEX.{4}(?P<ape>.{4}).{7}[\xa0\xe0]\0{8}"
    rb"|Xing\0\0\0[\1\3\5\7\x09\x0b\x0d\x0f](?P<xing>.{4})|Info\0\0\0\x0f(?P<info>.{4})",
    re.DOTALL,
)
_XING_OFFSETS = (13, 21, 36)  # from the start of its frame, by MPEG version and channels
_BLOCK_BYTES, _LONGEST_MARK = 1 << 20, 256


@dataclass(frozen=True)
class ByteRange:
    """`packets` is how many MP3 frames its length header promises, or 0 if it has none."""

    start: int
    stop: int
    packets: int = 0


def after_tags(file: BinaryIO) -> int:
    """Where the audio starts, after any ID3 tags."""
    start = file.seek(0)
    while tag := re.match(_ID3, file.read(10), re.DOTALL):
        start = file.seek(start + _tag_bytes(tag))
    return start


def mp3_parts(file: BinaryIO, start: int) -> list[ByteRange]:
    """The stretches between tags, cut again at each length header."""
    parts, packets = [], 0
    for position, mark in _marks(file, start):
        if count := mark["xing"] or mark["info"]:
            frames = (file.seek(max(0, position - offset)) for offset in _XING_OFFSETS)
            position = next((frame for frame in frames if file.read(1) == b"\xff"), -1)
        if position >= start:  # and so not inside a tag
            parts.append(ByteRange(start, position, packets))
            start, packets = (position, int.from_bytes(count)) if count else (position + _tag_bytes(mark), 0)
    parts.append(ByteRange(start, file.seek(0, io.SEEK_END), packets))
    return [part for part in parts if part.stop > part.start]


def _marks(file: BinaryIO, start: int) -> Iterator[tuple[int, re.Match[bytes]]]:
    for first in range(start, file.seek(0, io.SEEK_END), _BLOCK_BYTES):
        file.seek(first)
        marks = _MARK.finditer(file.read(_BLOCK_BYTES + _LONGEST_MARK))
        yield from ((first + mark.start(), mark) for mark in marks if mark.start() < _BLOCK_BYTES)


def _tag_bytes(tag: re.Match[bytes]) -> int:
    if size := tag["id3"]:
        footer = 10 if tag["flags"][0] & 0x10 else 0
        return 10 + footer + sum(byte << 7 * place for place, byte in enumerate(reversed(size)))
    return len(tag[0]) + int.from_bytes(tag["ape"] or b"", "little")
