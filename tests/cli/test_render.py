import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from support.in_process import ampfit
from support.memory import fits_in
from support.random_models import DRY, chord, linear, recurrent, wavenet
from support.recurrent import noise

from ampfit.audio.files import write_audio
from ampfit.dsp.resampling import resample
from ampfit.evaluation.metrics import esr
from ampfit.exporting import export_model
from ampfit.formats.nam import nam_document
from ampfit.models.composite import combine
from ampfit.models.engine import play
from ampfit.models.linear import linear_model
from ampfit.models.model import save_model

WIRE = linear_model(np.float32([1]), 48000)


@pytest.fixture
def render(tmp_path):
    def run(model, dry, *options, rate=48000, out="out.wav"):
        if not isinstance(model, str):
            save_model(model, tmp_path / (model := "model"))
        write_audio(tmp_path / "in.wav", dry, rate)
        done = ampfit("render", tmp_path / model, tmp_path / "in.wav", tmp_path / out, *options)
        if done.status == 0:
            done.audio, done.rate = soundfile.read(tmp_path / out, dtype="float32")
        return done

    return run


@pytest.mark.parametrize("model", [wavenet(), recurrent()], ids=["wavenet", "lstm"])
def test_each_channel_of_a_long_file_is_played_as_one_unbroken_signal(model, render):
    dry = 0.3 * noise(140_000, 2)
    audio = render(model, dry).audio
    for channel in (0, 1):
        assert np.abs(audio[:, channel] - play(model, dry[:, channel])).max() < 1e-6


@pytest.mark.parametrize("rate", [22050, 44100, 96000])
def test_another_rate_keeps_the_length_and_the_timing(rate, render):
    dry = chord(1.6, rate)
    done = render(WIRE, dry, rate=rate)
    assert done.rate == rate
    assert np.abs(done.audio - dry).max() < 1e-4
    for length in (1, 2, 37, 1001):
        assert len(render(WIRE, dry[-length:], rate=rate).audio) == length


def test_the_model_runs_at_its_own_rate(render):
    model = linear(300)
    expected = resample(play(model, chord(0.5, 48000)), 48000, 44100)
    assert esr(expected, render(model, chord(0.5, 44100), rate=44100).audio) < 1e-8


def test_gains_and_cabinet_surround_the_model(render, tmp_path):
    response = linear(200).weights["response"]
    write_audio(tmp_path / "cab.wav", response, 48000)
    done = render(wavenet(), DRY, "--input-gain", 20, "--output-gain", -20, "--cabinet", tmp_path / "cab.wav")
    expected = 0.1 * np.convolve(play(wavenet(), np.pad(10 * DRY, (200, 0))), response)[200 : 200 + len(DRY)]
    assert esr(expected, done.audio) < 1e-9


def test_nam_files_play_as_in_the_plugin_and_all_else_exactly(render, tmp_path):
    model = recurrent()
    (tmp_path / "amp.nam").write_text(json.dumps(nam_document(model)))
    exact, as_played = play(model, DRY), play(model, DRY, as_played=True)
    assert esr(exact, as_played) > 1e-7
    assert esr(as_played, render("amp.nam", DRY).audio) < 1e-10
    assert esr(exact, render("amp.nam", DRY, "--exact").audio) < 1e-10
    assert esr(exact, render(model, DRY).audio) < 1e-10
    assert esr(as_played, render(model, DRY, "--as-played").audio) < 1e-10


def test_half_of_a_hybrid_asks_for_the_other_half(render, tmp_path):
    model = combine("series", wavenet(activation="relu"), linear(80))
    export_model(model, tmp_path, dry=DRY)
    assert "--cabinet" in render("model.nam", DRY).errors
    whole = render("model.nam", DRY, "--cabinet", tmp_path / "model.wav")
    assert not whole.errors
    assert esr(play(model, DRY), whole.audio) < 1e-6


@pytest.mark.parametrize(("out", "peak"), [("out.wav", 2), ("out.flac", 1)])
def test_overs_get_a_warning_whose_advice_works(out, peak, render):
    dry = np.float32([0, 0.2, -0.1])
    done = render(WIRE, dry, "--output-gain", 20, out=out)
    assert done.audio.max() == pytest.approx(peak, abs=1e-4)
    assert "+6.0 dBFS" in done.errors
    assert not render(WIRE, dry, *done.errors.strip().rstrip(".").split()[-2:], out=out).errors


@pytest.mark.parametrize(
    ("dry", "out", "named"),
    [
        (DRY, "in.wav", "in.wav"),
        (DRY, "out.txt", "out.txt"),
        (np.float32([0, np.nan]), "out.wav", "NaN"),
        (DRY[:0], "out.wav", "in.wav"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(dry, out, named, render, tmp_path):
    done = render(WIRE, dry, out=out)
    assert (done.status, done.errors.count("\n")) == (2, 1)
    assert named in done.errors
    assert {path.name for path in tmp_path.iterdir()} == {"model", "in.wav"}


def test_memory_does_not_grow_with_the_file(render, tmp_path):
    render(WIRE, np.zeros(4_000_000, np.float32), rate=44100)

    def again():
        assert ampfit("render", tmp_path / "model", tmp_path / "in.wav", tmp_path / "out.wav").status == 0

    assert fits_in((tmp_path / "in.wav").stat().st_size / 4, again)


@pytest.mark.services
def test_rendering_needs_no_pytorch(render, tmp_path):
    render(wavenet(), DRY)
    script = "import sys; sys.modules['torch'] = None; from ampfit.cli.main import main; main()"
    subprocess.run(
        [sys.executable, "-c", script, "render", "model", "in.wav", "b.wav"], cwd=tmp_path, check=True
    )
    assert (tmp_path / "b.wav").read_bytes() == (tmp_path / "out.wav").read_bytes()
