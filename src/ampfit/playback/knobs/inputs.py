"""Keys from the terminal, and control changes from a MIDI input. Both are polled, and neither waits."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ampfit.audio.soundcard import best_matches
from ampfit.errors import AudioError

CLIENT = "ampfit"
CONTROL_CHANGE = 0xB0
_KEY = re.compile(r"\x1b(?:\[[0-9;]*|O)(.)|(.)", re.DOTALL)
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_WINDOWS_ARROWS = {"H": "up", "P": "down", "M": "right", "K": "left"}

ReadKeys = Callable[[], list[str]]
ReadChanges = Callable[[], list[tuple[int, int]]]  # controllers and their values


@contextmanager
def keyboard() -> Iterator[ReadKeys | None]:
    """Yield a function that gives the keys since its last call, or None without a terminal."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield None
    elif sys.platform == "win32":
        import msvcrt

        def read() -> list[str]:
            keys = []
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                keys.append(_WINDOWS_ARROWS.get(msvcrt.getwch(), "") if key in "\0\xe0" else key)
            return keys

        yield read
    elif _is_in_background():  # changing the terminal would stop the process
        yield None
    else:
        import select
        import termios
        import tty

        def read() -> list[str]:
            typed = b""
            with suppress(OSError):  # the terminal has gone
                typed = os.read(terminal, 4096) if select.select([terminal], [], [], 0)[0] else b""
            found = _KEY.findall(typed.decode(errors="ignore"))
            return [plain or _ARROWS.get(escaped, "") for escaped, plain in found]

        terminal = sys.stdin.fileno()
        before = termios.tcgetattr(terminal)
        try:
            tty.setcbreak(terminal)
            yield read
        finally:
            with suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


def _is_in_background() -> bool:
    with suppress(OSError):  # it is not this process's controlling terminal
        return os.tcgetpgrp(sys.stdin.fileno()) != os.getpgrp()
    return False


@contextmanager
def _stderr_hidden() -> Iterator[None]:
    """ALSA and JACK write several lines of their own when they are not there."""
    errors = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(errors, 2)
        os.close(errors)


def _rtmidi() -> tuple[Any, list[Any]]:
    """The binding of RtMidi that has wheels for this Python, and the MIDI systems that it was built for."""
    is_recent = sys.version_info >= (3, 13)
    try:
        binding = import_module("supriya_midi" if is_recent else "rtmidi")
    except ImportError as error:
        raise AudioError(
            f"MIDI needs a package: pip install {'supriya-midi' if is_recent else 'python-rtmidi'}. "
            "On Linux, also install ALSA's library: sudo apt install libasound2."
        ) from error
    return binding, binding.get_compiled_apis() if is_recent else binding.get_compiled_api()


def midi_inputs() -> list[tuple[str, Any, int]]:
    """Each one's name, with the client that can open it and its number there."""
    (rtmidi, systems), found = _rtmidi(), []
    for system in systems:
        # A system may be built in but not running, as JACK often is.
        with _stderr_hidden(), suppress(RuntimeError, rtmidi.RtMidiError):
            client = rtmidi.MidiIn(system, CLIENT)
            found += [(name, client, number) for number, name in enumerate(client.get_ports())]
    if not found:
        raise AudioError("No MIDI input was found. Plug in the controller, and try again.")
    return found


@contextmanager
def midi_input(wanted: str) -> Iterator[tuple[str, ReadChanges]]:
    """By its number in `midi_inputs`, or a part of its name. Yield that name, and its reader."""
    inputs = midi_inputs()
    matches = best_matches(wanted, [(number, each[0], each) for number, each in enumerate(inputs)])
    if len(matches) != 1:
        listed = ", ".join(f"{number} ({each[0]})" for number, each in enumerate(inputs))
        cause = "fits several MIDI inputs" if matches else "is no MIDI input"
        raise AudioError(f"{wanted!r} {cause}. Give a number with --midi: {listed}.")
    ((name, client, number),) = matches

    def read() -> list[tuple[int, int]]:
        """On any channel."""
        messages = (message for message, _ in iter(client.get_message, None))
        return [(m[1], m[2]) for m in messages if len(m) == 3 and m[0] & 0xF0 == CONTROL_CHANGE]

    try:
        client.open_port(number, "knobs")
    except _rtmidi()[0].RtMidiError as error:
        raise AudioError(f"Cannot open {name!r} ({error}). Close other programs that use it.") from error
    try:
        yield name, read
    finally:
        client.close_port()
