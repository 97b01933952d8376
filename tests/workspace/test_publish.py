"""What reaches the folders that people use, and what is never touched there. end_to_end/ has it with DVC."""

import shutil
import zipfile

import pytest
from support.workspaces import prepare, record

import ampfit
from ampfit.config.project import Signals
from ampfit.files import remove
from ampfit.progress import ignore
from ampfit.workspace import archive
from ampfit.workspace.configure import configure
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.editing import edited, set_capture, set_model
from ampfit.workspace.graph import Node, model_nodes
from ampfit.workspace.publish import newest, publish
from ampfit.workspace.stages import run_stage

pytestmark = pytest.mark.services

IR = "exports/amp/linear/amp-linear.wav"


def run(workspace, nodes):
    configure(workspace, ignore)
    for node in nodes:
        for output in node.outputs(workspace):
            remove(output)
        run_stage(workspace, node.stage, node.names, ignore)
    publish(workspace, ignore)


def retrain(workspace, taps, stages=3):
    set_model(workspace, "linear", ["model=linear", f"model.taps={taps}"], "amp")
    run(workspace, model_nodes(workspace, "amp", ["linear"])[:stages])


def type_into(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(b"typed")
    return path.read_bytes()


@pytest.fixture(scope="module", autouse=True)
def without_mlflow():
    """Its store takes longer to make than all else here, and tests/tracking has it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", "nowhere://")
        yield


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    workspace = create_workspace(tmp_path_factory.mktemp("published"), with_examples=False)
    takes = workspace.root / "recordings"
    for take in "123":
        record(takes, take)
    set_capture(workspace, "amp", Signals(dry=str(takes / "dry"), wet=str(takes / "wet")), {})
    set_model(workspace, "linear", ["model=linear", "model.taps=64"], "amp")
    with edited(workspace.params) as document:
        document["survey"] = {"clip_seconds": 1, "passages": 1}
    prepare(workspace, "amp")
    run(workspace, [*model_nodes(workspace, "amp", ["linear"]), Node("survey"), Node("archive")])
    archive.write_listening(workspace)
    return workspace


@pytest.fixture
def workspace(trained, tmp_path):
    return trained.at(shutil.copytree(trained.root, tmp_path / "moved"))


def test_a_deleted_file_comes_back_and_an_edited_one_stays(workspace):
    root = workspace.root
    exported = (root / IR).read_bytes()
    shutil.rmtree(root / "exports")
    typed = {
        name: type_into(root / name) for name in ("reports/amp/index.html", "survey/forms/blank-answers.csv")
    }
    publish(workspace, ignore)
    assert (root / IR).read_bytes() == exported
    assert {name: (root / name).read_bytes() for name in typed} == typed
    assert not list(root.glob("*/**/*.new.*")) and not (root / "kept").exists()


def test_a_replaced_model_goes_to_earlier_and_the_users_files_stay(workspace):
    root = workspace.root
    before = {name: (root / name).read_bytes() for name in ("models/amp/linear/weights.safetensors", IR)}
    notes = [root / folder / "amp/linear/notes.txt" for folder in ("models", "results", "exports")]
    for path in notes:
        type_into(path)
    retrain(workspace, 32, stages=1)
    assert not (root / IR).exists()  # it is not the new model's
    retrain(workspace, 32)
    (kept,) = workspace.earlier.glob("amp/*/")
    assert [
        (kept / name).read_bytes() for name in ("model/weights.safetensors", "exports/amp-linear.wav")
    ] == [*before.values()]
    assert ampfit.load_model(kept).weight_count > ampfit.load_model(root / "models/amp/linear").weight_count
    assert (root / IR).read_bytes() != before[IR]
    assert all(path.read_bytes() == b"typed" for path in notes)


def test_a_new_version_of_an_edited_file_lies_beside_it_until_that_has_gone(workspace):
    path = workspace.root / IR
    mine = type_into(path)
    retrain(workspace, 32)
    new = workspace.run_folders("amp", "linear").exports.joinpath(path.name).read_bytes()
    assert (path.read_bytes(), newest(path).read_bytes()) == (mine, new)
    path.unlink()
    publish(workspace, ignore)
    assert (newest(path), path.read_bytes()) == (path, new)


def test_the_model_stays_while_dvc_has_deleted_its_own_copy(workspace):
    shutil.rmtree(workspace.built("runs"))
    publish(workspace, ignore)
    assert ampfit.load_model(workspace.root / "models/amp/linear") and (workspace.root / IR).exists()
    assert not workspace.earlier.exists()


def test_a_damaged_model_is_restored_and_its_file_is_kept(workspace):
    path = workspace.root / "models/amp/linear/model.json"
    whole, damaged = path.read_bytes(), type_into(path)
    publish(workspace, ignore)
    assert path.read_bytes() == whole
    assert [file.read_bytes() for file in workspace.root.glob("kept/*/models/amp/linear/*")] == [damaged]


def test_the_zip_holds_the_package_and_nothing_of_the_one_before(workspace):
    def zipped():
        with zipfile.ZipFile(survey / "package.zip") as package:
            return {name: package.read(name) for name in package.namelist()}

    def folder():
        return {
            f.relative_to(survey / "package").as_posix(): f.read_bytes()
            for f in survey.glob("package/**/*.*")
        }

    survey = workspace.root / "survey"
    first, returned = zipped(), type_into(survey / "returned.txt")
    retrain(workspace, 32)
    run(workspace, [Node("survey")])
    assert zipped() == folder() != first
    assert zipped().keys() == {
        f.relative_to(workspace.built("survey/package")).as_posix()
        for f in workspace.built("survey/package").rglob("*.*")
    }
    type_into(survey / "package/style.css")
    publish(workspace, ignore)
    assert zipped() == folder() and (survey / "returned.txt").read_bytes() == returned


def test_other_recordings_retire_every_model_of_the_capture(workspace):
    for take in "123":
        record(workspace.root / "recordings", take, drive=20)
    prepare(workspace, "amp")
    publish(workspace, ignore)
    assert not [
        path for name in ("models", "exports", "reports") for path in workspace.root.glob(f"{name}/**/*.*")
    ]
    assert {path.name for path in workspace.earlier.glob("amp/*/**/*.*")} >= {
        "amp-linear.wav",
        "report.html",
        "1.wav",
    }


def test_the_archive_fills_a_new_clone_but_replaces_nothing_and_undoes_no_removal(workspace):
    root = workspace.root
    paths = [root / "recordings/wet/1.wav", next(root.glob("listening/keys/pk*.json"))]
    contents = [path.read_bytes() for path in paths]
    for path in paths:
        path.unlink()
    archive.unpack_archive(workspace, ignore)
    assert not any(path.exists() for path in paths)
    shutil.rmtree(workspace.private())  # a clone has no notes
    newer = type_into(root / "recordings/wet/2.wav")
    archive.unpack_archive(workspace, ignore)
    assert [path.read_bytes() for path in paths] == contents
    assert (root / "recordings/wet/2.wav").read_bytes() == newer
