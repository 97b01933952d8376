import re
import signal
import time

import numpy as np
from support.commands import wait_until
from support.in_process import ampfit
from support.jack import finish, lag, looping, studio
from support.random_models import wavenet
from support.recurrent import noise

from ampfit.audio.files import read_mono, write_audio
from ampfit.models.model import save_model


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
