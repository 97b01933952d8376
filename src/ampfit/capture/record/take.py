"""Recording a take through a sound card, straight to disk. It joins the others if it passes the check."""

import queue
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile

from ampfit.audio.signal import Samples
from ampfit.audio.soundcard import Monitor, Process, Reading, Route, running
from ampfit.errors import AudioError
from ampfit.files import move

TAIL_SECONDS = 1.0  # for the round trip, and for the device to ring out

Watch = Callable[[Reading], bool]  # shows a reading, waits a moment, and says whether to go on


@dataclass(frozen=True)
class Recorded:
    seconds: float
    wet_peak: float
    dropout_seconds: tuple[float, ...]


class _Recorder:
    """Runs on the audio thread, which must not wait for the disk. It queues blocks of (dry, wet) frames."""

    def __init__(self, send: Samples | None, wanted_frames: int) -> None:
        self.blocks: queue.SimpleQueue[Samples] = queue.SimpleQueue()
        self.frames, self.wanted_frames = 0, wanted_frames
        self._send = send

    def __call__(self, inputs: Samples, outputs: Samples) -> None:
        if self._send is not None:
            sent = self._send[self.frames : self.frames + len(inputs)]
            outputs[: len(sent), 0] = sent
            inputs = np.hstack([outputs, inputs])
        if kept := min(len(inputs), self.wanted_frames - self.frames):
            self.blocks.put(inputs[:kept])
            self.frames += kept


class OpenCard:
    """A sound card that keeps running between takes, since many get a new latency each time they start."""

    monitor: Monitor

    def __init__(self, route: Route) -> None:
        self.sample_rate = route.sample_rate
        self._process: Process | None = None

    def on_block(self, inputs: Samples, outputs: Samples) -> None:
        if process := self._process:
            process(inputs, outputs)

    def run(self, process: Process, watch: Watch) -> tuple[float, ...]:
        """Until `watch` says no. Returns the times of dropouts; all times count from this call."""
        before = self.monitor.read()
        self._process = process
        try:
            while True:
                now = self.monitor.read()
                seconds, dropouts = now.seconds - before.seconds, now.dropouts - before.dropouts
                if not watch(replace(now, seconds=seconds, dropouts=dropouts)):
                    break
        finally:
            self._process = None
        return tuple(time - before.seconds for time in self.monitor.dropout_seconds[before.dropouts :])


@contextmanager
def open_card(route: Route) -> Iterator[OpenCard]:
    card = OpenCard(route)
    with running(route, card.on_block) as card.monitor:
        yield card


def record_take(
    card: OpenCard, send: Samples | None, seconds: float, dry: Path, wet: Path, watch: Watch
) -> Recorded:
    """Play `send` and record the return; without it, record two inputs (dry, then wet) for `seconds`.

    The dry file holds exactly what was sent. Whatever ends the recording, both files keep what has arrived.
    """
    rate = card.sample_rate
    frames = round(seconds * rate) if send is None else len(send) + round(TAIL_SECONDS * rate)
    with _take_writer(dry, wet, rate) as write:
        return _record(card, _Recorder(send, frames), write, watch)


def listen(card: OpenCard, send: Samples, watch: Watch) -> Samples:
    """The return while `send` plays, kept in memory only. Shorter than `send` if it was stopped."""
    blocks = [np.zeros((0, 2), np.float32)]
    _record(card, _Recorder(send, len(send)), blocks.append, watch)
    return np.concatenate(blocks)[:, 1]


def _record(card: OpenCard, recorder: _Recorder, write: Callable[[Samples], None], watch: Watch) -> Recorded:
    wet_peak = 0.0

    def drain() -> None:
        nonlocal wet_peak
        while not recorder.blocks.empty():
            block = recorder.blocks.get()
            wet_peak = max(wet_peak, float(np.abs(block[:, 1]).max()))
            write(block)

    def goes_on(reading: Reading) -> bool:
        drain()
        return recorder.frames < recorder.wanted_frames and watch(reading)

    try:
        dropouts = card.run(recorder, goes_on)
    finally:
        drain()
    seconds = recorder.frames / card.sample_rate
    return Recorded(seconds, wet_peak, tuple(time for time in dropouts if time < seconds))


def rehearse(card: OpenCard, send: Samples | None, watch: Watch) -> None:
    """Play `send` round and round and record nothing, for setting levels."""
    position = 0

    def process(_inputs: Samples, outputs: Samples) -> None:
        nonlocal position
        if send is not None:
            outputs[:, 0] = send[np.arange(position, position + len(outputs)) % len(send)]
            position += len(outputs)

    card.run(process, watch)


@contextmanager
def _take_writer(dry: Path, wet: Path, sample_rate: int) -> Iterator[Callable[[Samples], None]]:
    """Written in place, not aside: a performance cannot be made again, so half of one is worth keeping."""
    files: list[soundfile.SoundFile] = []

    def write(block: Samples) -> None:
        for file, samples in zip(files, block.T, strict=True):
            file.write(samples)

    try:
        with ExitStack() as stack:
            for path in (dry, wet):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(exist_ok=False)
                files.append(stack.enter_context(soundfile.SoundFile(path, "w", sample_rate, 1, "FLOAT")))
            yield write
    except (OSError, soundfile.SoundFileError) as error:
        reason = getattr(error, "strerror", None) or error
        raise AudioError(f"{wet}: cannot be written ({reason}). Check the folder and free space.") from error
    finally:
        for file in files:
            if not file.frames:
                Path(file.name).unlink(missing_ok=True)


@dataclass(frozen=True)
class TakeFiles:
    """A capture's folder has dry/ and wet/, and unchecked/ for takes that have not passed."""

    folder: Path
    number: int

    @property
    def name(self) -> str:
        return f"take{self.number:03}"

    def unchecked(self, side: str) -> Path:
        return self.folder / "unchecked" / f"{self.name}-{side}.wav"

    def accepted(self, side: str) -> Path:
        return self.folder / side / f"{self.name}.wav"

    def accept(self) -> None:
        for side in ("dry", "wet"):
            if self.accepted(side).exists():
                raise AudioError(
                    f"{self.accepted(side)}: appeared during the recording, so the new take stays in "
                    f"{self.unchecked(side).parent}. Rename it and move it yourself."
                )
        for side in ("dry", "wet"):
            self.accepted(side).parent.mkdir(exist_ok=True)
            move(self.unchecked(side), self.accepted(side))
        if not any(self.unchecked("dry").parent.iterdir()):
            self.unchecked("dry").parent.rmdir()


def next_take(folder: Path) -> TakeFiles:
    found = (re.match(r"take(\d+)", path.name, re.IGNORECASE) for path in folder.glob("*/*"))
    return TakeFiles(folder, max((int(match[1]) for match in found if match), default=0) + 1)
