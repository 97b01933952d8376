import secrets
from urllib.parse import quote

import pytest
from support.captures import record_clipper

import ampfit
from ampfit.studio.drafts import sort_dropped


@pytest.mark.parametrize(
    "sides",
    [
        {"amp wet.wav": "wet", "amp dry.wav": "dry"},
        {"Plexi.wav": "wet", "DI.wav": "dry"},
        {"input.wav": "dry", "gain 2.wav": "wet", "gain 8.wav": "wet", "knobs.csv": "table"},
        {"a/dry/1.wav": "dry", "a/dry/2.wav": "dry", "a/wet/1.wav": "wet", "a/wet/.DS_Store": None},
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
