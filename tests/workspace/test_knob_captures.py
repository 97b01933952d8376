"""What `configure` makes of a table of settings, and what is kept."""

import shutil

import numpy as np
import pytest
import soundfile
from support import workspaces
from support.workspaces import ingest, plans_of, remarks

from ampfit.capture.ingest import ingest_recordings
from ampfit.config.capture import IngestSettings
from ampfit.config.project import Signals
from ampfit.errors import ConfigError
from ampfit.overwriting import refuse_overwriting
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.editing import set_capture, set_model
from ampfit.workspace.params import read_params
from ampfit.workspace.records import load_data

pytestmark = pytest.mark.services

TABLE = "dry,wet,gain\ndi.wav,wet/gain2.wav,2\ndi.wav,wet/gain5.wav,5\ndi.wav,wet/gain9.wav,9\n"


def record(folder, gain, level=0.5):
    random = np.random.default_rng(0)
    dry = 0.1 * random.standard_normal(3 * 16_000) * np.repeat(random.uniform(0.05, 1, 30), 1600)
    (folder / "wet").mkdir(exist_ok=True, parents=True)
    soundfile.write(folder / "di.wav", dry, 16_000)
    soundfile.write(folder / f"wet/gain{gain}.wav", level * np.tanh(gain * dry), 16_000)


def prepare(workspace):
    workspaces.prepare(workspace, "amp")
    return load_data(workspace, "amp")


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    workspace = create_workspace(tmp_path_factory.mktemp("knobs"), with_examples=False)
    for gain in (2, 5, 9):
        record(workspace.root / "amp", gain)
    (workspace.root / "amp/settings.csv").write_text(TABLE)
    assert (
        set_capture(workspace, None, Signals(settings=str(workspace.root / "amp/settings.csv")), {}) == "amp"
    )
    set_model(workspace, "a2", ["model=a2"], "amp")
    prepare(workspace)
    return workspace


@pytest.fixture
def workspace(prepared, tmp_path):
    return prepared.at(shutil.copytree(prepared.root, tmp_path / "rig"))


def test_editing_the_table_or_a_file_that_it_names_makes_other_data(workspace):
    first = load_data(workspace, "amp")
    (workspace.root / "amp/settings.csv").write_text(TABLE.replace(",5\n", ",6\n"))
    second = prepare(workspace)
    assert [one.setting["gain"] for one in second.parts.train] == [2, 6, 9]
    assert not workspace.earlier.exists()
    record(workspace.root / "amp", 9, level=0.4)
    assert len({first.data_hash, second.data_hash, prepare(workspace).data_hash}) == 3

    (kept,) = workspace.earlier.glob("amp/*_capture/settings.csv")
    again = ingest_recordings(Signals(settings=kept.name), kept.parent, IngestSettings())
    assert [take.setting["gain"] for take in again.takes] == [2, 6, 9]
    assert np.abs(again.takes[2].wet).max() > 0.45


def test_names_give_the_same_data_as_the_table(workspace):
    before, folder = load_data(workspace, "amp").data_hash, workspace.root / "amp"
    set_capture(
        workspace, "amp", Signals(dry=str(folder / "di.wav"), wet=str(folder / "wet"), knobs=True), {}
    )
    assert read_params(workspace.params).captures["amp"].signals == Signals(
        dry="amp/di.wav", wet="amp/wet", knobs=True
    )
    assert prepare(workspace).data_hash == before
    (folder / "wet/gain5.wav").rename(folder / "wet/gain4.wav")
    assert [one.setting["gain"] for one in prepare(workspace).parts.test] == [2, 4, 9]


@pytest.mark.parametrize("gone", ["settings.csv", "wet/gain5.wav"])
def test_an_archived_table_or_take_changes_no_plan(workspace, gone):
    before = plans_of(workspace)
    (workspace.root / "amp" / gone).unlink()
    assert plans_of(workspace) == before
    assert "'amp'" in remarks(workspace) and not ingest(workspace, "amp")


@pytest.mark.parametrize(
    ("typed", "cause"), [("gain5.wav,5-6", "column 'gain'"), ("gian5.wav,5", "column 'wet'")]
)
def test_a_mistake_in_the_table_is_refused_and_replaces_nothing(workspace, typed, cause):
    before = workspace.built("ingest", "amp", "capture.json").read_bytes()
    (workspace.root / "amp/settings.csv").write_text(TABLE.replace("gain5.wav,5", typed))
    assert f"row 3, {cause}" in ingest(workspace, "amp")
    assert workspace.built("ingest", "amp", "capture.json").read_bytes() == before


@pytest.mark.parametrize("name", ["settings.csv", "di.wav", "wet/gain9.wav"])
def test_nothing_is_written_over_the_table_or_what_it_names(prepared, name):
    with pytest.raises(ConfigError, match="would be lost"):
        refuse_overwriting([prepared.root / "amp" / name], [])


def test_a_setting_can_be_left_out_by_its_file(workspace):
    table = Signals(settings=str(workspace.root / "amp/settings.csv"))
    set_capture(workspace, "amp", table, {"split": {"left_out": ["gain5.wav"]}})
    assert [one.setting for one in prepare(workspace).parts.left_out] == [{"gain": 5}]
