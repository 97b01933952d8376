"""A person at a terminal turns the knobs of a pedal that is in JACK's loop."""

import csv
import re
import sys

import numpy as np
import pytest
from scipy.signal import lfilter
from support.in_process import ampfit
from support.jack import PERIOD, lag, studio
from support.recurrent import noise

from ampfit.audio.files import read_mono, write_audio

RATE = 16_000
KNOBS = ["--knob", "volume=0:10", "--knob", "drive=0:10", "--knob", "bright=off,-on-"]
QUICKLY = ["--device", "rig", "--seconds", 5]


def pedal(dry, volume, drive, bright, state=(0.0,)):
    clipped = 0.05 * float(volume) * np.tanh((4 + 4 * float(drive)) * dry)
    return lfilter([1], [1, 0] if bright == "off" else [1, 0.3], clipped, zi=state)


class Bench:
    def __init__(self):
        self.knobs, self.interface_gain = {"volume": 10, "drive": 10, "bright": "off"}, 1.0
        self._state, self._random = (0.0,), np.random.default_rng(0)

    def __call__(self, heard, _position):
        wet, self._state = pedal(heard[:, 0], **self.knobs, state=self._state)
        return np.clip(self.interface_gain * (wet + 3e-5 * self._random.standard_normal(PERIOD)), -1, 1)[
            :, None
        ]

    def dial(self, shown):
        self.knobs = self.knobs | dict(re.findall(r"\b(volume|drive|bright) (off|-on-|[\d.]+)", shown))
        return self.knobs


def record(terminal):
    """On a busy machine the card may report a dropout, though a synchronous JACK loses nothing."""
    shown = terminal.answer()
    return terminal.answer("k") if "reported a dropout" in shown else shown


def rows_of(folder):
    with (folder / "settings.csv").open(encoding="utf-8") as file:
        return [list(row.values()) for row in csv.DictReader(file)]


@pytest.mark.services
def test_a_plan_is_taken_through_every_mistake_stopped_and_carried_on(tmp_path):
    bench, folder = Bench(), tmp_path / "my pedal"
    command = ["record", folder.name, *KNOBS, *QUICKLY, "--count", 4, "--make", "Big Co"]
    with studio(bench, RATE) as (server, _):
        terminal = server.talk(*command, cwd=tmp_path)
        assert "4 takes of 5 s: about 2 minutes" in terminal.read()
        bench.interface_gain = 3
        assert "Turn the interface's gain down" in terminal.answer()
        bench.interface_gain = 1
        shown = terminal.answer()
        assert "leave the interface's gain there. Take 1 of 4" in shown
        assert bench.dial(shown) == {"volume": "5", "drive": "5", "bright": "off"}

        second = record(terminal)
        assert "Take 2 of 4 volume 10 up from 5 drive 0 down from 5 bright -on- switch from off" in second
        assert "Were the knobs turned?" in terminal.answer()
        bench.dial(second)
        bench.dial(record(terminal))
        assert "as may be right with volume=0" in terminal.answer()
        assert "volume cannot be '11'" in terminal.answer("volume=11")
        bench.dial(terminal.answer("Volume = 1,5"))
        assert "Take 4 of 4" in record(terminal)

        first_try = (folder / "wet/take003.wav").read_bytes()
        bench.dial(terminal.answer("r"))
        fourth = record(terminal)
        assert (folder / "wet/take003.wav").read_bytes() == first_try
        other = terminal.answer("s")
        assert bench.dial(other) != Bench().dial(fourth)
        assert "leave it" not in other, "nobody knows where the knobs stand now"
        assert "lists 3 takes. The same command records the other 1." in terminal.interrupt()
        assert terminal.process.returncode == 130
        assert rows_of(folder) == [
            ["dry/take001.wav", "wet/take001.wav", "5", "5", "off"],
            ["dry/take002.wav", "wet/take002.wav", "10", "0", "'-on-"],
            ["dry/take004.wav", "wet/take004.wav", "1.5", "10", "'-on-"],
        ]

        asked = bench.knobs
        terminal = server.talk(*command, cwd=tmp_path)
        bench.dial(terminal.read())
        bench.interface_gain = 2
        assert re.search(r"return is (5\.9|6\.[01]) dB louder", terminal.answer())
        bench.interface_gain = 1
        assert bench.dial(terminal.answer()) == asked
        assert "That was the last" in record(terminal)
        ending = terminal.answer()
    assert terminal.process.returncode == 0
    assert ending.endswith("""ampfit fit --settings 'my pedal/settings.csv' 'gear.make="Big Co"'""")

    latencies = set()
    for dry_name, wet_name, *setting in rows_of(folder)[:3]:
        dry, wet = (read_mono(folder / name)[0] for name in (dry_name, wet_name))
        expected, _ = pedal(dry, *setting)
        latencies.add(latency := lag(expected, wet))
        assert np.abs(wet[latency:] - expected[:-latency]).max() < 3e-4
    assert len(latencies) == 1
    checked = ampfit("check", "--settings", folder / "settings.csv")
    assert checked.status == 0, checked.errors
    assert "lists 4 takes" in ampfit("record", folder, "--count", 3).out
    assert "Each setting needs" in ampfit("record", folder, "--seconds", 2).errors, "the folder means a plan"


@pytest.mark.services
def test_a_take_that_clips_is_queried_and_one_that_is_stopped_is_not_listed(tmp_path):
    bench, settings = Bench(), ["--setting", "volume=10 drive=10 bright=off"]
    bench.interface_gain = 3
    write_audio(tmp_path / "di.wav", noise(40 * RATE), RATE)
    with studio(bench, RATE) as (server, _):
        terminal = server.talk(
            "record", ".", *KNOBS, *settings, "--dry", "di.wav", "--device", "rig", cwd=tmp_path
        )
        assert "di.wav has playing for 2 takes" in terminal.read()
        assert "Take 1 of 1" in terminal.answer("s")
        assert "reached full scale" in terminal.answer()
        assert "Nothing was added" in terminal.answer()
        terminal.answer()
        terminal.type("k")
        terminal.read(until="[1-9] s of 21")
        terminal.interrupt()
    assert terminal.process.returncode == 130
    assert read_mono(tmp_path / "unchecked/take001-wet.wav")[0].any()
    assert not (tmp_path / "settings.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--knob", "gain=0:10"], "Name a folder"),
        (["new", "--count", 5], "lists no takes yet"),
        (["new", "--knob", "gain"], "neither two ends nor a list"),
        (["new", "--knob", "gain=0-10"], "Write a knob as gain=0:10"),
        (["new", "--knob", "gain=0:inf"], "neither two ends"),
        (["new", "--knob", "gain=0:10,tone=0:10"], "cannot be read"),
        (["new", "--knob", "gain=3:3"], "does not turn"),
        (["new", "--knob", "mode=a,A"], "each position once"),
        (["new", "--knob", "Notes=0:10"], "not read as a knob"),
        (["new", "--knob", "boost=off,+6dB"], "among numbers"),
        ([".", "--knob", "gain=low,high"], "does not go with"),
        (["new", *KNOBS, "--knob", "Drive=1:5"], "drive is given twice"),
        (["new", *KNOBS, "--setting", "volume=3"], "leaves out drive (0 to 10), bright"),
        (["new", *KNOBS, "--setting", "volume=3 tone=2"], "is not a setting of volume"),
        (["new", *KNOBS, "--setting", "volume=3 drive=2 bright=on"], "no position 'on'"),
        (["new", *KNOBS, "--seconds", 2], "at least 5 s"),
        (["new", *KNOBS, "--dry-channel", 2], "sends its own signal"),
        (["settings.csv", *KNOBS], "is a file"),
        ([".", *KNOBS], "has no column 'volume'"),
        (["new", *KNOBS], "pip install"),
    ],
)
def test_mistakes_are_named_before_any_card_is_opened(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "settings.csv").write_text("dry,wet,gain\na.wav,b.wav,1\na.wav,c.wav,2\n")
    done = ampfit("record", *arguments)
    assert (done.status, cause in done.errors) == (2, True), done.errors
    assert [path.name for path in tmp_path.iterdir()] == ["settings.csv"]
