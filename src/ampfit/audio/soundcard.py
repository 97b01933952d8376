"""Sound cards, through PortAudio: listing them, choosing one, and running a function on its blocks."""

import atexit
import gc
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.errors import AudioError

T = TypeVar("T")
Side = Literal["input", "output"]

STALL_SECONDS = 10.0
SWITCH_SECONDS = 1e-4
_INVALID_SAMPLE_RATE = -9997  # PortAudio's error code
WASAPI, CORE_AUDIO = "Windows WASAPI", "Core Audio"
# Windows lists each card once for each of these. The best come first; ASIO is there only on request.
WINDOWS_SYSTEMS = ("ASIO", WASAPI, "Windows DirectSound", "MME", "Windows WDM-KS")

Process = Callable[[Samples, Samples], None]  # inputs and outputs (silent at first), as frames x channels


@dataclass(frozen=True)
class SoundCard:
    """`system` is the driver model, such as ALSA, JACK, WASAPI or Core Audio."""

    index: int
    name: str
    system: str
    inputs: int
    outputs: int
    sample_rate: int

    def jacks(self, side: Side) -> int:
        return self.inputs if side == "input" else self.outputs

    def width(self, side: Side, jacks: tuple[int, ...]) -> int:
        """The channels to open. To Windows, one channel means mono, which it spreads over both jacks."""
        return max(*jacks, min(2, self.jacks(side)) if self.system in WINDOWS_SYSTEMS else 1)


def offer_asio() -> None:
    """Call it before PortAudio loads. That then starts every ASIO driver, which may stop other sound."""
    os.environ["SD_ENABLE_ASIO"] = "1"


def portaudio() -> Any:
    """The sounddevice module, which is an optional dependency."""
    try:
        import sounddevice
    except ImportError as error:
        raise AudioError(
            "Using a sound card needs the sounddevice package: pip install sounddevice. "
            "On Linux, also install PortAudio: sudo apt install libportaudio2."
        ) from error
    except OSError as error:
        raise AudioError(
            "Using a sound card needs the PortAudio library. Install it: sudo apt install libportaudio2 "
            "(Debian, Ubuntu), sudo dnf install portaudio (Fedora) or brew install portaudio (macOS)."
        ) from error
    return sounddevice


def list_devices() -> list[SoundCard]:
    sounddevice = portaudio()
    devices = [
        SoundCard(
            found["index"],
            found["name"],
            sounddevice.query_hostapis(found["hostapi"])["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            round(found["default_samplerate"]),
        )
        for found in sounddevice.query_devices()
    ]
    if not devices:
        raise AudioError("No sound card was found. Plug in the audio interface or start JACK, and try again.")
    return devices


def choose_device(
    wanted: str | None, side: Side, jack: int, system: str | None = None, driver: str | None = None
) -> SoundCard:
    """By number, by a part of its name, or the default. `system` decides between namesakes.

    `driver` is a part of the name of the only system to look in.
    """
    usable = [device for device in _devices_of_driver(driver) if device.jacks(side)]
    named = [(device.index, device.name, device) for device in usable]
    matches = best_matches(wanted, named) if wanted else _defaults(usable, side, bool(driver))
    for preferred in (system, *WINDOWS_SYSTEMS):
        fitting = [device for device in matches if device.system == preferred]
        if any(device.jacks(side) >= jack for device in fitting):
            matches = fitting
            break
    else:  # no entry has that jack: keep one, so that the error below names the missing jack
        matches = [device for device in matches if device.system in (system, WASAPI)] or matches
    if len(matches) != 1:
        listed = ", ".join(f"{device.index} ({device.name}, {device.system})" for device in matches or usable)
        cause = "fits several devices" if matches else f"is no {side} device"
        remedy = f"Give a number with --device or --output-device: {listed}" if listed else "Plug one in"
        raise AudioError(f"{repr(wanted) if wanted else 'The default'} {cause}. {remedy}.")
    if jack > matches[0].jacks(side):
        raise AudioError(
            f"'{matches[0].name}' has no {side} {jack}. Choose a channel from 1 to {matches[0].jacks(side)}."
        )
    return matches[0]


def _devices_of_driver(driver: str | None) -> list[SoundCard]:
    devices = list_devices()
    found = [device for device in devices if (driver or "").casefold() in device.system.casefold()]
    if not found:
        systems = ", ".join(dict.fromkeys(device.system for device in devices))
        raise AudioError(
            f"No sound card has the driver {driver!r}. Install the maker's driver, or choose from: {systems}."
        )
    return found


def _defaults(devices: list[SoundCard], side: Side, is_one_driver: bool) -> list[SoundCard]:
    """PortAudio's own default on Windows is under MME, the slowest system, so WASAPI's is offered too."""
    systems = [each for each in portaudio().query_hostapis() if is_one_driver or each["name"] == WASAPI]
    indices = [portaudio().default.device[side], *(each[f"default_{side}_device"] for each in systems)]
    return [device for device in devices if device.index in indices]


def best_matches(wanted: str, ports: Sequence[tuple[int, str, T]]) -> list[T]:
    """Of (number, name, port): the port with that number, or else that name, or else a name that holds it."""
    return (
        [port for number, _, port in ports if str(number) == wanted]
        or [port for _, name, port in ports if name.casefold() == wanted.casefold()]
        or [port for _, name, port in ports if wanted.casefold() in name.casefold()]
    )


@dataclass(frozen=True)
class Route:
    """The jacks in use, counted from 1, and the rate at which they run."""

    source: SoundCard
    inputs: tuple[int, ...]
    sink: SoundCard | None
    outputs: tuple[int, ...]
    sample_rate: int

    def __str__(self) -> str:
        sides = [("input", self.inputs, self.source), ("output", self.outputs, self.sink)]
        named = [
            f"{side} {' and '.join(map(str, jacks))} of '{card.name}'" for side, jacks, card in sides if card
        ]
        return f"{', '.join(named)}, at {self.sample_rate:,} Hz"


@dataclass(frozen=True)
class Reading:
    """The highest values since the last reading. `load` is the share of a block's time spent computing it."""

    seconds: float
    input_peaks: tuple[float, ...]
    output_peak: float
    load: float
    dropouts: int


def choose_route(
    device: str | None, output_device: str | None, inputs: tuple[int, ...], outputs: tuple[int, ...] | None,
    sample_rate: int, driver: str | None = None,
) -> Route:  # fmt: skip
    """`outputs` of None takes the first two. A card that refuses `sample_rate` runs at its own."""
    source = choose_device(device, "input", max(inputs), driver=driver)
    sink = None
    if outputs != ():
        sink = choose_device(output_device or device, "output", max(outputs or (1,)), source.system, driver)
        outputs = outputs or (1, 2)[: sink.outputs]
    route = Route(source, inputs, sink, outputs or (), sample_rate)
    return replace(route, sample_rate=_accepted_rate(route))


def _accepted_rate(route: Route) -> int:
    """The route's rate if its cards accept it, or else the present rate of one of them."""
    sounddevice, source, sink = portaudio(), route.source, route.sink
    sides = [(sounddevice.check_input_settings, source, source.width("input", route.inputs))]
    if sink:
        sides.append((sounddevice.check_output_settings, sink, sink.width("output", route.outputs)))
    for rate in dict.fromkeys([route.sample_rate, source.sample_rate, (sink or source).sample_rate]):
        try:
            for check, card, channels in sides:
                check(card.index, channels, samplerate=rate, extra_settings=_no_resampling(card))
            return rate
        except sounddevice.PortAudioError as error:
            if _INVALID_SAMPLE_RATE not in error.args:
                return source.sample_rate  # the card may be busy, and `running` explains that
    names = " and ".join(dict.fromkeys(f"'{card.name}' ({card.sample_rate:,} Hz)" for _, card, _ in sides))
    raise AudioError(
        f"No sample rate suits {names}. Set one rate for input and output in the system's sound settings, "
        "or choose another card with --device or --output-device."
    )


def _no_resampling(card: SoundCard) -> Any:
    """Core Audio accepts any rate and resamples, unless it is told to switch the card's rate or fail."""
    if card.system != CORE_AUDIO:
        return None
    return portaudio().CoreAudioSettings(change_device_parameters=True, fail_if_conversion_required=True)


class Monitor:
    """What the audio thread counts while it runs. Outputs are limited to full scale."""

    def __init__(self, route: Route, process: Process) -> None:
        self.frames = 0
        self.clipped_samples = 0
        self.dropout_seconds: list[float] = []
        self.highest_load = 0.0
        self._route, self._process = route, process
        self._inputs = np.array(route.inputs, np.intp) - 1
        self._outputs = np.array(route.outputs, np.intp) - 1
        self._highest = np.zeros(len(route.inputs) + 2)
        self._error: Exception | None = None
        self.last_block_at = time.monotonic()

    def on_block(self, card_in: Samples, card_out: Samples | None, status: Any) -> None:
        started = time.perf_counter()
        inputs, outputs = card_in[:, self._inputs], np.zeros((len(card_in), len(self._outputs)), np.float32)
        try:
            self._process(inputs, outputs)
        except Exception as error:  # raised again by `read`: PortAudio would only print it
            self._error = error
            outputs.fill(0)
        output_peak = np.abs(outputs).max(initial=0)
        if output_peak > 1:
            self.clipped_samples += int((np.abs(outputs[:, 0]) > 1).sum())
            outputs.clip(-1, 1, out=outputs)
        if card_out is not None:
            card_out.fill(0)
            card_out[:, self._outputs] = outputs
        if status and self.frames:  # many drivers flag their very first block
            self.dropout_seconds.append(self.frames / self._route.sample_rate)
        self.frames += len(card_in)
        self.last_block_at = time.monotonic()
        input_peaks = np.abs(inputs).max(axis=0, initial=0)
        load = (time.perf_counter() - started) * self._route.sample_rate / max(len(card_in), 1)
        self.highest_load = max(self.highest_load, load)
        np.maximum(self._highest, [*input_peaks, output_peak, load], out=self._highest)

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self.last_block_at > STALL_SECONDS

    def read(self) -> Reading:
        if self._error:
            raise self._error
        if self.stalled:
            raise AudioError(
                f"'{self._route.source.name}': the sound card stopped. Check its cable and driver."
            )
        highest, self._highest = self._highest, np.zeros_like(self._highest)
        *input_peaks, output_peak, load = highest.tolist()
        seconds = self.frames / self._route.sample_rate
        return Reading(seconds, tuple(input_peaks), output_peak, load, len(self.dropout_seconds))


@contextmanager
def running(route: Route, process: Process, block_frames: int | None = None) -> Iterator[Monitor]:
    """Call `process` for every block. Without `block_frames` the buffers are large, against dropouts."""
    sounddevice, monitor = portaudio(), Monitor(route, process)
    try:
        with _short_pauses():
            stream = _open(route, monitor, block_frames)
            stream.start()
            monitor.last_block_at = time.monotonic()  # opening a card can take seconds
            try:
                yield monitor
            finally:
                _close(stream, monitor)
    except sounddevice.PortAudioError as error:
        raise AudioError(
            f"Cannot use {route} ({error}). Close other programs that use the card, "
            "or choose another with --device or --driver; --list shows them."
        ) from error


@contextmanager
def _short_pauses() -> Iterator[None]:
    """A full garbage collection, or another thread that holds the GIL for 5 ms, would cause a dropout."""
    interval = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.unfreeze()


def _close(stream: Any, monitor: Monitor) -> None:
    """An unplugged card is left open, because PortAudio takes minutes to close it, here or at exit."""
    frames = monitor.frames
    while monitor.frames == frames and not monitor.stalled:
        time.sleep(0.01)
    if monitor.stalled:
        atexit.unregister(getattr(portaudio(), "_exit_handler", _close))
    else:
        stream.stop()
        stream.close()


def _open(route: Route, monitor: Monitor, block_frames: int | None) -> Any:
    common = {
        "samplerate": route.sample_rate,
        "dtype": "float32",
        "blocksize": block_frames or 0,
        "latency": "high" if block_frames is None else "low",
    }
    if route.sink is None:
        return portaudio().InputStream(
            device=route.source.index,
            channels=route.source.width("input", route.inputs),
            extra_settings=_no_resampling(route.source),
            callback=lambda card_in, _frames, _time, status: monitor.on_block(card_in, None, status),
            **common,
        )
    return portaudio().Stream(
        device=(route.source.index, route.sink.index),
        channels=(route.source.width("input", route.inputs), route.sink.width("output", route.outputs)),
        extra_settings=(_no_resampling(route.source), _no_resampling(route.sink)),
        callback=lambda card_in, card_out, _, __, status: monitor.on_block(card_in, card_out, status),
        **common,
    )
