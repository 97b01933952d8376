import numpy as np
import pytest
from support.knobs import BRIGHT, GAIN
from support.memory import least_peak_bytes
from support.random_models import linear, recurrent, wavenet, with_knobs
from support.tones import click_db

from ampfit.errors import ConfigError
from ampfit.evaluation.metrics import esr
from ampfit.models.composite import combine
from ampfit.models.engine import play
from ampfit.playback.knobs.controls import KnobControls, assign_controllers
from ampfit.playback.knobs.morph import FADE_SECONDS, PIECE, MorphingStream
from ampfit.playback.player import Patch

TONE = (0.3 * np.sin(2 * np.pi * 110 * np.arange(96000) / 48000)).astype(np.float32)
LOW, HIGH, TURN = {"gain": 0.0}, {"gain": 10.0}, 80000  # by then the history has gone round
MODELS = {
    "wavenet": with_knobs(wavenet(dilations=(1, 500)), GAIN),
    "lstm": with_knobs(recurrent(), GAIN),
    "hybrid": combine("series", with_knobs(wavenet(), GAIN), linear(3000)),
}


def through(stream, dry, block):
    out = np.empty_like(dry)
    for start in range(0, len(dry), block):
        stream.process(dry[start : start + block], out[start : start + block])
    return out


@pytest.mark.parametrize("block", [64, 10000])
@pytest.mark.parametrize("name", MODELS)
def test_a_knob_thrown_from_end_to_end_does_not_click(name, block):
    model, stream = MODELS[name], MorphingStream(Patch(MODELS[name], setting=LOW))
    before = through(stream, TONE[:TURN], block)
    stream.move(HIGH)
    heard = np.concatenate([before, through(stream, TONE[TURN:], block)])
    low, high = (play(model.at(setting), TONE) for setting in (LOW, HIGH))
    end = TURN + round(FADE_SECONDS * 48000)
    assert esr(low[:TURN], heard[:TURN]) < 1e-10 and esr(high[end:], heard[end:]) < 1e-10
    abrupt = np.concatenate([low[:TURN], high[TURN:]])
    assert click_db(heard[8000:]) < click_db(abrupt[8000:]) - 50


def test_a_voice_that_comes_late_catches_up_first():
    model = MODELS["hybrid"]
    stream = MorphingStream(Patch(model, setting=LOW))
    stream.move(HIGH)
    voice, stream._next = stream._next, None  # as if the worker had been held up before handing it over
    through(stream, TONE[:1000], 100)
    stream._next = voice
    heard = through(stream, TONE[1000:6000], 100)
    assert esr(play(model.at(LOW), TONE)[1000:2000], heard[:1000]) < 1e-10
    assert esr(play(model.at(HIGH), TONE)[3500:6000], heard[2500:]) < 1e-10


def test_a_fade_makes_no_buffers():
    stream, out = MorphingStream(Patch(MODELS["wavenet"], setting=LOW)), np.empty(PIECE, np.float32)
    peaks = []
    for setting in (HIGH, LOW) * 4:
        stream.move(setting)
        peaks.append(least_peak_bytes(lambda: stream.process(TONE[:PIECE], out), times=1))
    assert min(peaks) < out.nbytes / 8


def test_keys_and_controllers_keep_knobs_in_range():
    knobs = (GAIN, BRIGHT)
    assert assign_controllers(knobs, {"Bright": "20"}) == {"gain": 21, "bright": 20}
    with pytest.raises(ConfigError, match="119"):
        assign_controllers(knobs, {"gain": "120"})
    controls = KnobControls(knobs, {"gain": 9.3, "bright": "off"}, assign_controllers(knobs, {}))
    for key in ["right", "+", "+", "-", "x", "9", "down", "right", "right"]:
        controls.press(key)
    assert controls.setting == {"gain": 9.5, "bright": "on"}
    for change in [(20, 64), (21, 63), (7, 0)]:
        controls.control_change(*change)
    assert (controls.setting, controls.stray_controller) == ({"gain": 5.04, "bright": "off"}, 7)
