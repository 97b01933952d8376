import signal
import sys

import numpy as np
import pytest
import soundfile
import yaml
from support.commands import wait_until
from support.in_process import ampfit
from support.jack import PERIOD, finish, lag, looping, studio
from support.recurrent import noise

from ampfit.audio.files import read_mono, write_audio
from ampfit.capture.record.signal import capture_signal


def pedal(samples):
    return 0.3 * np.tanh(20 * samples)


@pytest.mark.services
def test_a_pedal_in_the_loop_is_recorded_checked_and_added(tmp_path):
    folder = tmp_path / "recordings" / "5150"
    write_audio(folder / "unchecked" / "take001-wet.wav", noise(10), 48000)
    earlier = (folder / "unchecked" / "take001-wet.wav").read_bytes()
    write_audio(tmp_path / "di.wav", capture_signal(30)[-4 * 48000 :], 48000)
    jacks = ["--device", "rig", "--send-channel", 2, "--wet-channel", 1]
    notes = ["--make", "Señor", "--knobs", "gain: 7, tone #3"]

    with studio(lambda heard, _: pedal(heard[:, ::-1])) as (server, rig):
        status, output = server.run(
            "record", "5150", "--workspace", tmp_path, "--dry", tmp_path / "di.wav", *jacks, *notes
        )

    assert status == 0, output
    (dry, _), (wet, _) = (read_mono(folder / side / "take002.wav") for side in ("dry", "wet"))
    assert len(dry) == len(wet) == 5 * 48000
    assert np.abs(dry).max() == pytest.approx(10 ** (-18 / 20)), "it starts at a safe level"
    latency = lag(pedal(dry), wet)
    assert np.abs(wet[latency + PERIOD :] - pedal(dry[PERIOD:-latency])).max() < 1e-6
    assert not np.concatenate(rig.heard)[:, 0].any(), "only the send carries a signal"
    assert "Latency:" in output
    assert yaml.safe_load((tmp_path / "params.yaml").read_text("utf-8"))["captures"]["5150"] == {
        "dry": "recordings/5150/dry",
        "wet": "recordings/5150/wet",
        "gear": {"make": "Señor", "knobs": "gain: 7, tone #3"},
    }
    assert (folder / "unchecked" / "take001-wet.wav").read_bytes() == earlier


@pytest.mark.services
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_two_inputs_are_kept_however_the_recording_ends(ending, tmp_path):
    """The two are unrelated, so the take fails the check. The card insists on its own rate."""
    sources = 0.2 * noise(20000, 2)
    unchecked = tmp_path / "recordings" / "guitar" / "unchecked"
    wet_file = unchecked / "take001-wet.wav"

    with studio(looping(sources), 44100) as (server, _):
        recording = server.start(
            "record", "guitar", "--workspace", tmp_path, "--device", "rig", "--dry-channel", 2
        )
        wait_until(
            what="audio",
            condition=lambda: (
                recording.poll() is not None or (wet_file.exists() and wet_file.stat().st_size > 4 * 60000)
            ),
        )
        recording.send_signal(ending)
        status, output = finish(recording)

    assert status == (2 if ending == signal.SIGINT else -ending), output
    (dry, rate), (wet, _) = (read_mono(unchecked / f"take001-{side}.wav") for side in ("dry", "wet"))
    start = lag(sources[:, 0], wet)
    assert rate == 44100
    assert np.array_equal(np.stack([wet[start:][:20000], dry[start:][:20000]], axis=1), sources)
    assert not yaml.safe_load((tmp_path / "params.yaml").read_text("utf-8")).get("captures")


@pytest.mark.services
def test_a_card_that_goes_away_ends_the_take_and_keeps_it(tmp_path):
    wet_file = tmp_path / "recordings" / "amp" / "unchecked" / "take001-wet.wav"
    with studio(looping(0.2 * noise(999, 2))) as (server, rig):
        recording = server.start(
            "record", "amp", "--workspace", tmp_path, "--device", "rig", "--dry-channel", 2
        )
        wait_until(
            what="audio",
            condition=lambda: (
                recording.poll() is not None or (wet_file.exists() and wet_file.stat().st_size > 40000)
            ),
        )
        rig.close()
        server.process.terminate()
        status, output = finish(recording)
    assert status == 2, output
    assert f"What was recorded is in {wet_file.parent}" in output
    assert read_mono(wet_file)[0].any()


@pytest.mark.services
def test_cards_are_listed_and_wrong_choices_are_named():
    with studio(lambda heard, _: 0) as (server, _):
        assert "rig (JACK" in server.run("record", "--list")[1]
        for options, cause in (
            (["--device", "no such card"], "(rig, JACK"),
            (["--device", "rig", "--wet-channel", 3], "'rig' has no input 3"),
        ):
            status, output = server.run("record", "--meter", *options)
            assert (status, cause in output) == (2, True), output


def test_the_signal_is_written_for_a_daw_and_never_over_another_file(tmp_path):
    arguments = ["record", "--write-signal", tmp_path / "send.wav", "--seconds", 10, "--sample-rate", 44100]
    assert ampfit(*arguments).status == 0
    info = soundfile.info(tmp_path / "send.wav")
    assert (info.frames, info.samplerate, info.subtype) == (441000, 44100, "PCM_24")
    assert "exists" in ampfit(*arguments).errors


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "Name the capture"),
        (["my amp"], "Try 'my_amp'"),
        (["new", "--type", "toaster"], "'amp'"),
        (["new", "--dry-channel", 1], "both input 1"),
        (["Old"], "capture 'old' from other audio"),
        (["amp", "--knobs", "gain 9"], "knobs at 'gain 3'"),
        (["amp", "--knobs", "gain 3"], "pip install"),
        (["--write-signal", "short.wav", "--seconds", 3], "at least 10 s"),
        (["new"], "pip install"),
    ],
)
def test_mistakes_are_named_before_any_card_is_opened(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    (tmp_path / "params.yaml").write_text(
        "captures:\n  old: {dry: a.wav, wet: b.wav}\n"
        "  amp: {dry: recordings/amp/dry, wet: recordings/amp/wet, gear: {knobs: gain 3}}"
    )
    monkeypatch.chdir(tmp_path)
    done = ampfit("record", *arguments, "--workspace", tmp_path)
    assert done.status == 2
    assert cause in done.errors
    assert [path.name for path in tmp_path.iterdir()] == ["params.yaml"]


def test_without_portaudio_the_message_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr("ctypes.util.find_library", lambda _: None)
    if sys.platform != "linux":
        pytest.skip("sounddevice brings its own PortAudio here")
    done = ampfit("record", "--list")
    assert done.status == 2
    assert "apt install libportaudio2" in done.errors
