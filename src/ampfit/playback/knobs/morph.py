"""A model whose knobs move while it plays.

A worker opens the snapshot at each new setting, and plays it the recent input. The audio thread then fades
over to a stream that sounds as if it had been playing all along. This serves every family.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Setting
from ampfit.models.engine import open_stream
from ampfit.models.family import Stream
from ampfit.playback.player import Patch

FADE_SECONDS = 0.03
POLL_SECONDS = 0.005
PIECE = 4096  # longer blocks are cut up, so that the buffers never grow
CATCH_UP_ROUNDS = 4


@dataclass
class _Voice:
    stream: Stream
    position: int = 0  # samples of input that it has played


class MorphingStream:
    """A `Stream`. `process` takes no lock and makes no buffer; `move` is for one other thread."""

    def __init__(self, patch: Patch) -> None:
        self._patch, self.setting = patch, patch.setting
        snapshot, rate = patch.model.at(patch.setting), patch.model.sample_rate
        self._memory = snapshot.spec.memory_samples(rate)
        self._history, self._position = np.zeros(self._memory + rate + PIECE, np.float32), 0
        self._playing = _Voice(open_stream(snapshot, patch.as_played))
        self._next: _Voice | None = None
        self._held = [self._playing]  # so that a voice that has faded out is freed by the worker
        self._fade_length, self._faded = round(FADE_SECONDS * rate), 0
        rising = np.minimum(np.arange(1, self._fade_length + PIECE + 1) / self._fade_length, 1)
        self._fade = (np.sin(np.pi / 2 * rising) ** 2).astype(np.float32)
        self._other, self._discarded = np.zeros((2, PIECE), np.float32)
        self._error: Exception | None = None

    @property
    def is_moving(self) -> bool:
        return self._next is not None

    def move(self, setting: Setting) -> None:
        """Begin the fade to `setting`. Do not call it while `is_moving`."""
        voice = _Voice(open_stream(self._patch.model.at(setting), self._patch.as_played))
        voice.position = max(self._position - self._memory, 0)
        discarded = np.empty(PIECE, np.float32)
        for _ in range(CATCH_UP_ROUNDS):  # more input arrives meanwhile
            self._replay(voice, self._position, discarded)
        self._held, self.setting, self._faded = [self._playing, voice], setting, 0
        self._next = voice

    @contextmanager
    def follow_in_thread(self, wanted: Callable[[], Setting]) -> Iterator[None]:
        """Keep asking for the setting, in a thread, and move to it."""
        stop = threading.Event()

        def follow() -> None:
            try:
                while not stop.wait(POLL_SECONDS):
                    if (setting := wanted()) != self.setting and not self.is_moving:
                        self.move(setting)
            except Exception as error:  # raised again by `process`, where it is noticed
                self._error = error

        worker = threading.Thread(target=follow, name="knobs", daemon=True)
        worker.start()
        try:
            yield
        finally:
            stop.set()
            worker.join()

    def process(self, dry: Samples, out: Samples) -> None:
        if self._error:
            raise self._error
        for start in range(0, len(dry), PIECE):
            self._process(dry[start : start + PIECE], out[start : start + PIECE])

    def reset(self) -> None:
        self._history.fill(0)
        self._playing.stream.reset()
        if voice := self._next:
            voice.stream.reset()

    def _process(self, dry: Samples, out: Samples) -> None:
        count, before, voice = len(dry), self._position, self._next
        start = before % len(self._history)
        fitting = min(count, len(self._history) - start)
        self._history[start : start + fitting] = dry[:fitting]
        self._history[: count - fitting] = dry[fitting:]
        self._position += count
        self._playing.stream.process(dry, out)
        if voice is None:
            return
        if voice.position < before:  # catch up by one block each time, which bounds the load
            self._replay(voice, min(voice.position + 2 * count, self._position), self._discarded)
            return
        other = self._other[:count]
        voice.stream.process(dry, other)
        voice.position = self._position
        other -= out
        other *= self._fade[self._faded : self._faded + count]
        out += other
        self._faded += count
        if self._faded >= self._fade_length:
            self._playing, self._next = voice, None

    def _replay(self, voice: _Voice, until: int, discarded: Samples) -> None:
        while voice.position < until:
            start = voice.position % len(self._history)
            piece = self._history[start : start + min(until - voice.position, PIECE)]
            voice.stream.process(piece, discarded[: len(piece)])
            voice.position += len(piece)
