import secrets
from urllib.parse import quote

import numpy as np
import pytest
import soundfile
from support.captures import RATE, guitar, record_clipper

import ampfit
from ampfit.studio.drafts import sort_dropped


@pytest.mark.parametrize(
    "sides",
    [
        {"amp wet.wav": "wet", "amp dry.wav": "dry"},
        {"Plexi.wav": "wet", "DI.wav": "dry"},
        {"input.wav": "dry", "gain 2.wav": "wet", "gain 8.wav": "wet", "knobs.csv": "table"},
        {"a/dry/1.wav": "dry", "a/dry/2.wav": "dry", "a/wet/1.wav": "wet", "a/wet/.DS_Store": None},
        {"a/1.wav": "dry", "a/2.MOV": "wet", "a/1.wav.reapeaks": None, "a/amp.jpg": None, "a/a.rpp": None},
        {"dry": "dry", "gain 7.5": "wet", "amp.nam": None},
    ],
)
def test_dropped_files_find_their_sides(sides):
    assert [place and place[0] for place in sort_dropped(list(sides), None)] == list(sides.values())


def test_files_of_one_name_in_several_folders_stay_apart():
    assert len(set(sort_dropped(["amp/low/wet.wav", "amp/high/wet.wav"], "wet"))) == 2


@pytest.fixture
def draft(idle_studio):
    path = f"/drafts/{secrets.token_hex(4)}"

    def add(side, name, content=b"RIFF"):
        idle_studio.ask("PUT", f"{path}/{side}?name={quote(name)}", content)

    return path, add


def test_a_dropped_table_counts_over_the_names(idle_studio, draft):
    path, add = draft
    for side, name in (("dry", "di.wav"), ("wet", "gain2.wav"), ("wet", "gain10.wav")):
        add(side, name)

    def settings():
        table = idle_studio.ask("GET", path)["table"]
        return table["knobs"], {row["wet"]: row["values"] for row in table["rows"]}

    assert settings() == (["gain"], {"gain2.wav": ["2"], "gain10.wav": ["10"]})
    add("table", "t.csv", b"dry,wet,drive\nC:\\amps\\di.wav,takes/gain2.wav,3\ndi.wav,gain10.wav,9\n")
    assert settings() == (["drive"], {"gain2.wav": ["3"], "gain10.wav": ["9"]})


def test_corrections_outlast_a_change_of_files(idle_studio, draft):
    path, add = draft
    for side, name in (("dry", "di"), ("wet", "gain2"), ("wet", "gain5"), ("wet", "gain99")):
        add(side, f"{name}.wav")
    table = idle_studio.ask("GET", path)["table"]
    table["rows"][-1]["values"] = ["9"]
    idle_studio.ask("POST", f"{path}/check", {"table": table})
    idle_studio.ask("DELETE", f"{path}/wet?name=gain5.wav")
    add("wet", "gain7.wav")
    rows = idle_studio.ask("GET", path)["table"]["rows"]
    assert {row["wet"]: row["values"] for row in rows} == {
        "gain2.wav": ["2"],
        "gain99.wav": ["9"],
        "gain7.wav": ["7"],
    }


@pytest.mark.parametrize("sides", [["dry", "wet"], ["wet"]])
def test_a_remedy_is_nothing_to_type(idle_studio, draft, tmp_path, sides):
    path, add = draft
    soundfile.write(stereo := tmp_path / "a.wav", np.c_[guitar(2), guitar(2, seed=4)], RATE)
    for side in sides:
        add(side, f"{side}.wav", stereo.read_bytes())
    findings = idle_studio.ask("POST", f"{path}/check", {})["findings"]
    assert {each["code"] for each in findings} == {"stereo"}
    assert not any("=" in each["message"] for each in findings)


def test_an_impulse_response_is_no_riff(idle_studio, tmp_path):
    soundfile.write(cabinet := tmp_path / "cab.wav", 0.9 ** np.arange(2048), RATE)
    assert idle_studio.send("PUT", "/api/riffs?name=cab.wav", cabinet.read_bytes()).status == 400
    assert idle_studio.ask("GET", "/riffs") == []


def test_many_wet_files_queue_a_capture_each_and_no_name_is_taken_twice(idle_studio, draft):
    (path, add), order = draft, {"name": "Plexi 68", "choices": {}, "left_out": [2]}

    def train():
        for side, name in (("dry", "di.wav"), ("wet", "clean.wav"), ("wet", "lead.wav"), ("wet", "torn.wav")):
            add(side, name)
        return idle_studio.send("POST", f"/api{path}/train", order).status

    assert [train(), train()] == [200, 400]
    queued = {
        job["work"]["name"]: job["work"]["recordings"]["wet"] for job in idle_studio.ask("GET", "/jobs")
    }
    assert queued == {f"Plexi_68_{name}": f"recordings/Plexi_68/wet/{name}.wav" for name in ("clean", "lead")}
    assert len(idle_studio.ask("GET", path)["files"]["wet"]) == 3


def test_a_bad_recording_has_the_finding_of_the_command(idle_studio, draft, tmp_path):
    (path, add), (dry, wet) = draft, record_clipper(tmp_path, 5, seconds=1)
    wet.write_bytes(b"not audio")
    add("dry", dry.name, dry.read_bytes())
    add("wet", wet.name, wet.read_bytes())
    checked, (expected,) = idle_studio.ask("POST", f"{path}/check", {}), ampfit.check(dry, wet).findings
    assert not checked["usable"]
    assert [each["message"] for each in checked["findings"]] == [
        expected.message.replace(str(tmp_path), "wet")
    ]
