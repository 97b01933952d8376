"""Recording a take through a sound card, straight to disk. It joins the others if it passes the check."""

import queue
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from ampfit.audio.signal import Samples
from ampfit.audio.soundcard import Reading, Route, running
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


def record_take(
    route: Route, send: Samples | None, seconds: float, dry: Path, wet: Path, watch: Watch
) -> Recorded:
    """Play `send` and record the return; without it, record two inputs (dry, then wet) for `seconds`.

    The dry file holds exactly what was sent. Whatever ends the recording, both files keep what has arrived.
    """
    rate = route.sample_rate
    recorder = _Recorder(
        send, round(seconds * rate) if send is None else len(send) + round(TAIL_SECONDS * rate)
    )
    wet_peak = 0.0
    with _take_writer(dry, wet, rate) as write:

        def drain() -> None:
            nonlocal wet_peak
            while not recorder.blocks.empty():
                block = recorder.blocks.get()
                wet_peak = max(wet_peak, float(np.abs(block[:, 1]).max()))
                write(block)

        try:
            with running(route, recorder) as monitor:
                while recorder.frames < recorder.wanted_frames and watch(monitor.read()):
                    drain()
        finally:
            drain()
    dropouts = tuple(time for time in monitor.dropout_seconds if time < recorder.frames / rate)
    return Recorded(recorder.frames / rate, wet_peak, dropouts)


def rehearse(route: Route, send: Samples | None, watch: Watch) -> None:
    """Play `send` round and round and record nothing, for setting levels."""
    position = 0

    def process(_inputs: Samples, outputs: Samples) -> None:
        nonlocal position
        if send is not None:
            outputs[:, 0] = send[np.arange(position, position + len(outputs)) % len(send)]
            position += len(outputs)

    with running(route, process) as monitor:
        while watch(monitor.read()):
            pass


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
    """recordings/<capture>/ has the folders dry/ and wet/, and unchecked/ for takes that have not passed."""

    folder: Path
    name: str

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


def next_take(workspace: Path, capture: str) -> TakeFiles:
    folder = workspace / "recordings" / capture
    found = (re.match(r"take(\d+)", path.name, re.IGNORECASE) for path in folder.glob("*/*"))
    return TakeFiles(folder, f"take{max((int(match[1]) for match in found if match), default=0) + 1:03}")
