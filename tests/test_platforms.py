"""The branches for Windows and macOS, taken on this system. Neither of those is run."""

import os
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from packaging.requirements import Requirement
from support.commands import REPOSITORY
from support.in_process import ampfit
from support.random_models import linear, wavenet

from ampfit.audio.soundcard import choose_route, running
from ampfit.config.project import Signals
from ampfit.config.shell import command_line
from ampfit.errors import AudioError
from ampfit.files import write_text
from ampfit.models.model import save_model
from ampfit.playback.knobs.inputs import midi_inputs
from ampfit.workspace.creation import check_room
from ampfit.workspace.fingerprints import file_fingerprint, stamp
from ampfit.workspace.layout import Workspace

SYSTEMS = ["MME", "Windows DirectSound", "Windows WASAPI", "Windows WDM-KS", "ASIO"]
CARDS = [  # name, system, inputs, outputs. MME cuts a name at 31 characters
    ("Analogue 1 + 2 (Scarlett 4i4 US", 0, 2, 0), ("Speakers (Scarlett 4i4 USB)", 0, 0, 2),
    ("Analogue 1 + 2 (Scarlett 4i4 USB)", 1, 2, 0), ("Speakers (Scarlett 4i4 USB)", 1, 0, 2),
    ("Analogue 1 + 2 (Scarlett 4i4 USB)", 2, 2, 0), ("Speakers (Scarlett 4i4 USB)", 2, 0, 2),
    ("Microphone (Webcam USB)", 2, 1, 0), ("Analogue 1 + 2 (Scarlett 4i4 USB)", 3, 2, 0),
    ("Scarlett USB ASIO", 4, 4, 4),
]  # fmt: skip


@pytest.fixture
def windows(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ampfit.config.shell.WINDOWS", True)
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))


@pytest.fixture
def windows_cards(windows, monkeypatch):
    """A stand-in for sounddevice. Like the real one, it has ASIO only if the environment asks."""
    keys = ("name", "hostapi", "max_input_channels", "max_output_channels")
    cards = [dict(zip(keys, c, strict=True), index=i, default_samplerate=48000) for i, c in enumerate(CARDS)]
    systems = [
        {"name": name, "default_input_device": source, "default_output_device": sink}
        for name, (source, sink) in zip(SYSTEMS, [(0, 1), (2, 3), (4, 5), (7, -1), (8, 8)], strict=True)
    ]
    stand_in = SimpleNamespace(
        query_devices=lambda: cards if "SD_ENABLE_ASIO" in os.environ else cards[:-1],
        query_hostapis=lambda index=None: systems if index is None else systems[index],
        default=SimpleNamespace(device={"input": 0, "output": 1}),
        check_input_settings=lambda *_, **__: None,
        check_output_settings=lambda *_, **__: None,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", stand_in)
    yield
    os.environ.pop("SD_ENABLE_ASIO", None)


@pytest.mark.parametrize(
    ("device", "output", "driver", "chosen"),
    [("scarlett", None, None, (4, 5)), (None, None, None, (4, 5)), ("scarlett", None, "mme", (0, 1)),
     (None, None, "directsound", (2, 3)), ("2", "speakers", None, (2, 3))],
)  # fmt: skip
def test_a_card_that_windows_lists_several_times_is_chosen(windows_cards, device, output, driver, chosen):
    route = choose_route(device, output, (1,), (1,), 48000, driver)
    assert (route.source.index, route.sink.index) == chosen
    assert route.sink.width("output", route.outputs) == 2, "or the send would reach the monitor's jack too"


@pytest.mark.parametrize(
    ("device", "jack", "driver", "cause"),
    [("usb", 1, None, r"several devices.*: 4 \([^,]*, Windows WASAPI\), 6 "),
     ("scarlett", 3, None, "no input 3"), (None, 1, "jack", "choose from: MME")],
)  # fmt: skip
def test_other_choices_of_a_card_are_refused(windows_cards, device, jack, driver, cause):
    with pytest.raises(AudioError, match=cause):
        choose_route(device, None, (jack,), (), 48000, driver)


def test_asio_is_offered_and_then_used(windows_cards):
    assert "add --driver asio" in ampfit("play", "--list").out
    assert ampfit("play", "--list", "--driver", "ASIO").out.endswith("Scarlett USB ASIO (ASIO)\n")
    assert choose_route("scarlett", None, (3,), (4,), 48000, "asio").sink.system == "ASIO"


class PortAudioError(Exception):
    pass


@pytest.fixture
def mac_cards(monkeypatch):
    """A stand-in for sounddevice, which resamples as PortAudio's pa_mac_core.c does. Gives the true rates."""
    possible = {
        "interface": (44100, 48000),
        "clocked": (44100,),
        "studio": (96000, 44100),
        "headset": (16000,),
    }
    names, rates = list(possible), {name: each[0] for name, each in possible.items()}
    shared = {"hostapi": 0, "max_input_channels": 2, "max_output_channels": 2}
    cards = [dict(shared, index=i, name=name, default_samplerate=rates[name]) for i, name in enumerate(names)]

    def check(device, channels, samplerate, extra_settings=None):
        flags = extra_settings or {}
        if flags.get("change_device_parameters") and samplerate in possible[names[device]]:
            rates[names[device]] = samplerate
        elif flags.get("change_device_parameters") and flags.get("fail_if_conversion_required"):
            raise PortAudioError("Invalid sample rate", -9997)

    def stream(device, samplerate, extra_settings=None, **_):
        rates.update((name, each[0]) for name, each in possible.items())  # another program may set them back
        for card, flags in zip(np.ravel(device), np.ravel(extra_settings), strict=True):
            check(card, 1, samplerate, flags)
        return SimpleNamespace(start=list)

    stand_in = SimpleNamespace(
        query_devices=lambda: cards, query_hostapis=lambda index: {"name": "Core Audio"},
        check_input_settings=check, check_output_settings=check, InputStream=stream, Stream=stream,
        CoreAudioSettings=dict, PortAudioError=PortAudioError,
    )  # fmt: skip
    monkeypatch.setitem(sys.modules, "sounddevice", stand_in)
    monkeypatch.setattr("ampfit.audio.soundcard.STALL_SECONDS", 0)
    return rates


@pytest.mark.parametrize(
    ("source", "sink", "rate"),
    [("interface", None, 48000), ("interface", "interface", 48000), ("clocked", None, 44100),
     ("interface", "clocked", 44100), ("studio", "clocked", 44100)],
)  # fmt: skip
def test_core_audio_runs_at_the_cards_true_rate(mac_cards, source, sink, rate):
    route = choose_route(source, sink, (1,), (1,) if sink else (), 48000)
    with running(route, print):
        assert route.sample_rate == mac_cards[source] == mac_cards[sink or source] == rate


def test_cards_that_share_no_rate_are_refused(mac_cards):
    with pytest.raises(AudioError, match=r"44,100.*16,000"):
        choose_route("interface", "headset", (1,), (1,), 48000)


def test_a_quoted_glob_and_notes_reach_fit_as_typed(windows, monkeypatch):
    for name in ("dry1.wav", "dry2.wav", "wet1.wav", "wet2.wav"):
        Path(name).touch()
    monkeypatch.setattr("ampfit.cli.fit.fit", lambda *arguments: (print(arguments[:4]), []))
    done = ampfit("fit", "dry*.wav", "~/wet*.wav", "gear.notes=$PATH")
    signals = Signals(dry="dry*.wav", wet=f"{Path.home()}/wet*.wav")
    assert done.out == f"{(signals, None, None, ['gear.notes=$PATH'])}\n"


def test_a_list_of_files_is_still_expanded(windows):
    save_model(wavenet(channels=2), Path("amp [1]"))
    save_model(wavenet(channels=3), Path("amp [2]"))
    assert "holds 2 sizes" in ampfit("export", "amp [*", "out").out


@pytest.mark.parametrize(
    ("word", "quoted"),
    [(r"C:\rigs\José", r"C:\rigs\José"), ("my amp", '"my amp"'), ("H&K", '"H&K"'), ("Bob's", '"Bob\'s"'),
     ("a b\\", '"a b\\\\"'), ('12" cab', '"12"" cab"'), ("", '""'), ("50%", '"50%"'),
     ("%TEMP%", '^%"TEMP"^%')],
)  # fmt: skip
def test_printed_commands_are_quoted_for_cmd(windows, word, quoted):
    assert command_line("ampfit", word) == f"ampfit {quoted}"


def test_a_workspaces_option_is_quoted_for_cmd(windows, tmp_path):
    assert Workspace(tmp_path / "my rig", tmp_path / "my rig").option() == ' --workspace "my rig"'


@pytest.mark.parametrize(("refusals", "content"), [(2, "new"), (99, "old")])
def test_a_rename_that_a_virus_scanner_refuses_is_tried_again(refusals, content, tmp_path, monkeypatch):
    path, rename, answers = tmp_path / "file", Path.replace, iter(range(refusals, -1, -1))
    path.write_text("old")

    def scanned(source, target):
        if next(answers):
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", scanned)
    monkeypatch.setattr("ampfit.files.time.sleep", lambda _: None)
    try:
        write_text(path, "new")
    except PermissionError:
        assert content == "old"
    assert ([*tmp_path.iterdir()], path.read_text()) == ([path], content)


def test_what_finder_leaves_changes_no_fingerprint_and_is_in_no_ones_way(tmp_path):
    save_model(linear(9), model := tmp_path / "model")
    before = file_fingerprint(model), stamp([model])
    (tmp_path / "exports").mkdir()
    for name in ("model/.DS_Store", "model/._model.json", "model/Thumbs.db", "exports/.DS_Store"):
        (tmp_path / name).write_bytes(b"\0\0\0\1Bud1")
    assert (file_fingerprint(model), stamp([model])) == before
    assert check_room(tmp_path, with_examples=False)


@pytest.mark.parametrize(
    ("system", "machine", "has_torch"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("win32", "AMD64", True),
     ("linux", "x86_64", True)],
)  # fmt: skip
def test_only_intel_macs_go_without_torch(system, machine, has_torch):
    listed = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["dependencies"]
    (torch,) = (each for each in map(Requirement, listed) if each.name == "torch")
    assert torch.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_torch


@pytest.mark.parametrize(
    ("machine", "python", "has_wheels"),
    [("AMD64", "3.12", True), ("AMD64", "3.13", False), ("x86_64", "3.11", False), ("arm64", "3.12", False)],
)
def test_the_soundfont_extra_asks_for_nothing_that_must_be_compiled(machine, python, has_wheels):
    extras = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (wanted,) = map(Requirement, extras["soundfont"])
    assert wanted.marker.evaluate({"platform_machine": machine, "python_version": python}) == has_wheels


def test_python_3_13_lists_midi_inputs_through_its_own_binding(monkeypatch):
    binding = pytest.importorskip("supriya_midi")
    monkeypatch.setattr("ampfit.playback.knobs.inputs.sys", SimpleNamespace(version_info=(3, 13)))
    monkeypatch.setattr(binding.MidiIn, "get_ports", lambda _: ["pedalboard"])
    assert {(name, type(client)) for name, client, _ in midi_inputs()} == {("pedalboard", binding.MidiIn)}
