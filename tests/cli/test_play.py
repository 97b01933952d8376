import os
import re
import signal
import time
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from support.commands import wait_until
from support.in_process import ampfit
from support.jack import PERIOD, finish, lag, looping, midi_controller, studio
from support.knobs import GAIN, TONE
from support.random_models import wavenet, with_knobs
from support.recurrent import noise
from support.tones import click_db

from ampfit.audio.files import read_mono, write_audio
from ampfit.models.engine import play
from ampfit.models.model import save_model


@pytest.mark.services
def test_what_comes_back_live_equals_render_and_dropouts_are_counted(tmp_path):
    save_model(wavenet(), tmp_path / "model")
    guitar, other = 0.2 * noise(2, 24000)
    write_audio(tmp_path / "in.wav", guitar, 48000)
    gains = ["--input-gain", 6, "--output-gain", -9]
    ampfit("render", tmp_path / "model", tmp_path / "in.wav", tmp_path / "out.wav", *gains)
    rendered, _ = read_mono(tmp_path / "out.wav")
    source = looping(np.pad(np.stack([other, guitar], axis=1), [(100, 0), (0, 0)]))
    sounding = []

    def answer(heard, position):
        sounding.extend([position] if heard.any() else [])
        if len(sounding) == 30:  # the guitar has gone round twice: now hold the whole graph up
            time.sleep(0.5)
        return source(heard, position)

    with studio(answer) as (server, rig):
        playing = server.start("play", tmp_path / "model", "--device", "rig", "--input-channel", 2, *gains)
        wait_until(what="audio", condition=lambda: len(sounding) > 40 or playing.poll() is not None)
        playing.send_signal(signal.SIGINT)
        status, output = finish(playing)

    assert status == 0, output
    left, right = np.concatenate(rig.heard).T
    start = lag(rendered, left)
    assert np.abs(left[start : start + len(rendered)] - rendered).max() < 1e-6
    assert np.array_equal(left[start : start + len(rendered)], right[start : start + len(rendered)])
    assert int(re.search(r"Dropouts: (\d+)\. Highest load: \d+%", output)[1]) >= 1


@pytest.mark.services
def test_keys_and_a_midi_controller_move_the_knobs_without_a_click(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    model = with_knobs(wavenet(), GAIN, TONE)
    save_model(model, tmp_path / "model")
    guitar = (0.3 * np.sin(2 * np.pi * np.arange(512) / 512)).astype(np.float32)  # whole cycles in a period
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    modes, shown = termios.tcgetattr(terminal), bytearray()

    def steady(gain, tone):
        return play(model.at({"gain": gain, "tone": tone}), np.tile(guitar, 8))[-PERIOD:]

    def sounds_as(wanted):
        with suppress(BlockingIOError):
            shown.extend(os.read(screen, 2**16))
        assert playing.poll() is None, shown.decode()
        # Sorted, because the card's latency shifts the phase.
        return rig.heard and np.abs(np.sort(rig.heard[-1][:, 0]) - np.sort(wanted)).max() < 1e-5

    with (
        studio(looping(np.stack([guitar, guitar], axis=1))) as (server, rig),
        midi_controller(server) as send,
    ):
        server.environment |= {"TERM": "xterm", "COLUMNS": "100"}
        options = ["--knob=gain=0", "--knob=tone=5", "--midi", "pedalboard", "--cc", "gain=11"]
        playing = server.start("play", tmp_path / "model", "--device", "rig", *options, terminal=terminal)
        wait_until(partial(sounds_as, steady(0, 5)), "audio", 40)
        first = len(rig.heard)
        send(0xB3, 11, 127)
        wait_until(partial(sounds_as, steady(10, 5)), "the controller", 60)
        os.write(screen, b"\x1b[B\x1b[D\x1b[D-")
        wait_until(partial(sounds_as, steady(10, 3.5)), "the keys", 60)
        wait_until(lambda: sounds_as(steady(10, 3.5)) and b" 3.5 " in shown, "the display", 60)
        heard = np.concatenate(rig.heard[first:])[:, 0]
        playing.send_signal(signal.SIGINT)
        assert playing.wait(60) == 0
    shown.extend(os.read(screen, 2**16))
    assert click_db(heard) < click_db(np.concatenate([steady(0, 5), steady(10, 5)])) - 50
    assert b"CC 11 moves gain, CC 20 moves tone" in shown and b"--knob gain=10 --knob tone=3.5" in shown
    assert termios.tcgetattr(terminal) == modes
    os.close(screen)
    os.close(terminal)
