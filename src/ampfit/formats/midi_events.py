"""The events of a Standard MIDI File, in order and timed in seconds.

mido's reader is not used. It refuses a file for an unknown chunk or an impossible key signature, and it
loses the time before an unknown meta event.
"""

import struct
from collections.abc import Iterator
from itertools import cycle, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ampfit.errors import FormatError
from ampfit.files import reading

_SYSTEM, _SYSEX, _META = 0xF0, (0xF0, 0xF7), 0xFF
# _META, and the event's type
_DEVICE_NAME, _PORT, _END_OF_TRACK, _TEMPO, _METRE = 0xFF09, 0xFF21, 0xFF2F, 0xFF51, 0xFF58
_DATA_BYTES = {0x80: 2, 0x90: 2, 0xA0: 2, 0xB0: 2, 0xC0: 1, 0xD0: 1, 0xE0: 2, 0xF1: 1, 0xF2: 2, 0xF3: 1}
_DEFAULT_TEMPO = 500_000  # microseconds a beat
_MOST_BEATS = 20_000

_Track = list[tuple[int, int, bytes]]  # each event's tick, status and data


class Event(NamedTuple):
    """A channel's message. Each `port` has 16 channels of its own. `kind` is the status less the channel."""

    seconds: float
    port: bytes
    channel: int
    kind: int
    data: bytes


def read_events(path: Path) -> tuple[list[Event], float]:
    """The events of all tracks, and the time at which the last track ends."""
    timed = list(_timed(path))
    events = [
        Event(seconds, port, status & 0x0F, status & 0xF0, data)
        for _, seconds, port, status, data in timed
        if status < _SYSTEM
    ]
    return events, timed[-1][1]


def read_beats(path: Path) -> list[tuple[float, int]]:
    """Each beat's seconds, and its number in its bar from 0. Bars that are counted in quavers have none."""
    timed = list(_timed(path))
    crotchets, seconds = np.array([event[:2] for event in timed]).T
    metres = [(0.0, b"\4\2"), *((at, data) for at, _, _, status, data in timed if status == _METRE)]
    beats: list[tuple[float, int]] = []
    for (start, metre), (end, _) in pairwise([*metres, (crotchets[-1], b"")]):
        if len(metre) > 1 and metre[0] and metre[1] <= 2:
            times = np.interp(np.arange(start, min(end, _MOST_BEATS)), crotchets, seconds).tolist()
            beats += zip(times, cycle(range(metre[0] * 4 >> metre[1])))
    return beats


def _timed(path: Path) -> Iterator[tuple[float, float, bytes, int, bytes]]:
    """Each event's time in crotchets and in seconds, its port, its status and its data."""
    remedy = "Export it again as a MIDI file of type 0 or 1, timed in beats."
    with reading(path, FormatError):
        content = path.read_bytes()
    try:
        file_type, ticks_per_beat, tracks = _parse(content)
    except (ValueError, struct.error) as error:
        raise FormatError(f"{path}: is damaged, or not a MIDI file. {remedy}") from error
    if file_type not in (0, 1) or ticks_per_beat <= 0:
        raise FormatError(f"{path}: holds separate sequences, or is timed in SMPTE frames. {remedy}")
    tempo, last_tick, now = _DEFAULT_TEMPO, 0, 0.0
    for tick, port, status, data in _merged(tracks):
        now, last_tick = now + (tick - last_tick) * (tempo * 1e-6 / ticks_per_beat), tick
        if status == _TEMPO:
            tempo = int.from_bytes(data[:3])
        yield tick / ticks_per_beat, now, port, status, data


def _merged(tracks: list[_Track]) -> list[tuple[int, bytes, int, bytes]]:
    """With each event's port. A track that names none is on port 0, or on the first device named."""
    naming = _PORT if any(status == _PORT for track in tracks for _, status, _ in track) else _DEVICE_NAME
    named = [[data for _, status, data in track if status == naming and data] for track in tracks]
    first = b"\0" if naming == _PORT else next((ports[0] for ports in named if ports), b"")
    merged = []
    for track, ports in zip(tracks, named, strict=True):
        port = ports[0] if ports else first
        for tick, status, data in track:
            port = data if status == naming and data else port
            if status != _END_OF_TRACK:
                merged.append((tick, port, status, data))
    end = max((track[-1][0] for track in tracks if track), default=0)
    return [*sorted(merged, key=lambda event: event[0]), (end, first, _END_OF_TRACK, b"")]


def _parse(content: bytes) -> tuple[int, int, list[_Track]]:
    """The file's type, its ticks a beat, and its tracks."""
    chunks = _chunks(content, content.index(b"MThd", 0, 256))  # a RIFF or MacBinary wrapper may come first
    file_type, count, ticks_per_beat = struct.unpack_from(">hHh", next(chunks)[1])
    bodies = islice((body for name, body in chunks if name == b"MTrk"), count)
    return file_type, ticks_per_beat, [_track(iter(body)) for body in bodies]


def _chunks(content: bytes, start: int) -> Iterator[tuple[bytes, bytes]]:
    """Raises an error if it is asked for more than there are."""
    while True:
        name, size = struct.unpack_from(">4sL", content, start)
        start += 8 + size
        if start > len(content):
            raise ValueError("the file is cut short")
        yield name, content[start - size : start]


def _track(stream: Iterator[int]) -> _Track:
    events: _Track = []
    tick = status = running_status = 0
    while status != _END_OF_TRACK and (byte := next(stream, None)) is not None:
        tick += _number(byte, stream)
        status, data = _take(stream, 1)[0], b""
        if status < 0x80:
            if not running_status:
                raise ValueError("data comes before any status")
            status, data = running_status, bytes([status])
        if status == _META:
            status = _META << 8 | _take(stream, 1)[0]
        if status > _META or status in _SYSEX:
            data = _take(stream, _number(_take(stream, 1)[0], stream))
        elif status > _SYSTEM:
            data = _take(stream, _DATA_BYTES.get(status, 0))
        else:
            running_status = status
            data += _take(stream, _DATA_BYTES[status & 0xF0] - len(data))
            data = bytes(min(value, 127) for value in data)
        events.append((tick, status, data))
    return events


def _number(byte: int, stream: Iterator[int]) -> int:
    """A variable-length quantity that starts with `byte`: seven bits a byte, with the eighth set for more."""
    number = byte & 0x7F
    while byte & 0x80:
        (byte,) = _take(stream, 1)
        if (number := number << 7 | byte & 0x7F) >> 32:
            raise ValueError("a number is too long")
    return number


def _take(stream: Iterator[int], count: int) -> bytes:
    if len(taken := bytes(islice(stream, count))) < count:
        raise ValueError("a track is cut short")
    return taken
