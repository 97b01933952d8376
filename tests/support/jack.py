"""A real JACK server on its dummy driver, with a simulated rig that PortAudio lists as a sound card."""

import ctypes
import ctypes.util
import os
import re
import secrets
import select
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from signal import SIGINT

import numpy as np
import pytest
from support.commands import wait_until

PERIOD = 2048
PATIENCE_SECONDS = 180
_POINTER, _PROCESS = ctypes.c_void_p, ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint32, ctypes.c_void_p)
_NO_START_SERVER, _NAMED_SERVER, _INPUT, _OUTPUT = 1, 4, 1, 2


class Server:
    """Synchronous, so that on a busy machine it waits (up to 5 s) for a client rather than skip it."""

    def __init__(self, sample_rate):
        self.name = f"ampfit-{secrets.token_hex(4)}"
        self.environment = os.environ | {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_START_SERVER": "1",
            "JACK_NO_AUDIO_RESERVATION": "1",
        }
        options = ["--name", self.name, "--no-realtime", "--sync", "--timeout", "500"]
        driver = ["-d", "dummy", "--rate", str(sample_rate), "--period", str(PERIOD)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(["jackd", *options, *driver], env=self.environment, **quiet)
        self.commands = []

    def start(self, *arguments, terminal=None):
        command = [sys.executable, "-m", "ampfit", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        if terminal is not None:
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        self.commands.append(subprocess.Popen(command, env=self.environment, **pipes))
        return self.commands[-1]

    def run(self, *arguments):
        return finish(self.start(*arguments))

    def talk(self, *arguments, cwd):
        """Start a command in a terminal of 100 columns."""
        controller, terminal = os.openpty()
        command = [sys.executable, "-m", "ampfit", *map(str, arguments)]
        sides = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        environment = self.environment | {"TERM": "xterm", "COLUMNS": "100"}
        self.commands.append(subprocess.Popen(command, env=environment, cwd=cwd, **sides))
        os.close(terminal)
        return Terminal(self.commands[-1], controller)


class Terminal:
    def __init__(self, process, controller):
        self.process = process
        self._file = os.fdopen(controller, "r+b", buffering=0)

    def type(self, line=""):
        self._file.write(f"{line}\n".encode())

    def read(self, until="q quits:$"):
        """What is shown up to the pattern `until` or the command's end, with white space made single."""
        shown = b""
        while not re.search(until, " ".join(shown.decode(errors="replace").split())):
            assert select.select([self._file], [], [], PATIENCE_SECONDS)[0], shown
            try:
                shown += self._file.read(65536)
            except OSError:  # the other side has closed
                self._file.close()
                self.process.wait()
                break
        return " ".join(shown.decode().split())

    def interrupt(self):
        """Ctrl-C. Python notices one that comes between a prompt and its wait only at the next key."""
        self.process.send_signal(SIGINT)
        return self.answer()

    def answer(self, line=""):
        self.type(line)
        return self.read()


def finish(command):
    output, _ = command.communicate(timeout=PATIENCE_SECONDS)
    return command.returncode, output


class Rig:
    """The card "rig", with two jacks each way. Once ampfit is connected, `answer(heard, position)` makes each
    block: it gets what ampfit sends, and returns what ampfit records, both as frames x 2."""

    def __init__(self, server, answer):
        self.heard, self._answer, self._connected_blocks = [], answer, 0
        jack = self._jack = ctypes.CDLL(ctypes.util.find_library("jack"))
        jack.jack_client_open.restype = jack.jack_port_register.restype = _POINTER
        jack.jack_port_get_buffer.restype = ctypes.POINTER(ctypes.c_float)

        def connect():
            assert server.process.poll() is None, "jackd did not start"
            return jack.jack_client_open(b"rig", _NO_START_SERVER | _NAMED_SERVER, None, server.name.encode())

        def port(name, direction):
            kind = b"32 bit float mono audio"
            return _POINTER(
                jack.jack_port_register(self._client, name, kind, *map(ctypes.c_ulong, (direction, 0)))
            )

        self._client = _POINTER(wait_until(connect, "jackd"))
        self._inputs = [port(name, _INPUT) for name in (b"in_1", b"in_2")]
        self._outputs = [port(name, _OUTPUT) for name in (b"out_1", b"out_2")]
        self._callback = _PROCESS(self._process)
        jack.jack_set_process_callback(self._client, self._callback, None)
        assert jack.jack_activate(self._client) == 0

    @property
    def frames(self):
        return len(self.heard) * PERIOD

    def _process(self, frames, _):
        def samples(port):
            return np.ctypeslib.as_array(self._jack.jack_port_get_buffer(port, frames), (frames,))

        answer = np.zeros((frames, 2))
        if self._jack.jack_port_connected(self._outputs[0]):
            heard = np.stack([samples(port) for port in self._inputs], axis=1)
            answer[:] = self._answer(heard, self.frames)
            self.heard.append(heard)
        for port, side in zip(self._outputs, answer.T, strict=True):
            samples(port)[:] = side
        return 0

    def close(self):
        if self._client:
            self._jack.jack_client_close(self._client)
        self._client = None


@contextmanager
def studio(answer, sample_rate=48000):
    """Yield a server of this test's own, and its rig."""
    if not shutil.which("jackd") or not ctypes.util.find_library("portaudio"):
        pytest.skip("needs jackd and PortAudio")
    server, rig = Server(sample_rate), None
    try:
        rig = Rig(server, answer)
        yield server, rig
    finally:
        for command in server.commands:
            command.kill()
            command.communicate()
        if rig:
            rig.close()
        server.process.terminate()
        server.process.wait()
        for left_by_a_killed_client in Path("/dev/shm").glob(f"jack*_{server.name}_*"):
            left_by_a_killed_client.unlink()


def looping(signal):
    """An `answer` that plays frames x 2 round and round, so that it does not matter when ampfit starts."""
    return lambda _heard, position: signal[np.arange(position, position + PERIOD) % len(signal)]


def lag(reference, signal):
    """By how many samples `signal` is late."""
    size = len(reference) + len(signal)
    spectra = [np.fft.rfft(x - x.mean(), size) for x in (reference, signal)]
    return int(np.argmax(np.fft.irfft(spectra[0].conj() * spectra[1], size)))


_CONTROLLER = """
import sys, rtmidi
port = rtmidi.MidiOut(rtmidi.API_UNIX_JACK, name="pedalboard")
port.open_virtual_port("out")
print(flush=True)
for line in sys.stdin:
    port.send_message(bytes.fromhex(line))
"""


@contextmanager
def midi_controller(server):
    """Yield a function that sends bytes from the server's MIDI port "pedalboard"."""
    pytest.importorskip("rtmidi")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _CONTROLLER], env=server.environment, **pipes) as process:
        assert process.stdout.readline()
        yield lambda *message: print(bytes(message).hex(), file=process.stdin, flush=True)
