import subprocess

import pytest

from ampfit.errors import ConfigError
from ampfit.progress import ignore
from ampfit.workspace import creation
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.dvc import repair
from ampfit.workspace.layout import is_workspace


def git(folder, *arguments):
    return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True, check=False)


@pytest.fixture
def workspace(tmp_path):
    return create_workspace(tmp_path / "rig", with_examples=False)


def test_an_empty_folder_becomes_a_clean_repository(workspace):
    assert "dvc.yaml" in git(workspace.root, "ls-tree", "--name-only", "HEAD").stdout
    assert git(workspace.root, "status", "--porcelain").stdout == ""


def test_a_new_workspace_replaces_nothing(tmp_path):
    (tmp_path / "params.yaml").write_text("mine")
    with pytest.raises(ConfigError, match="in the way"):
        create_workspace(tmp_path, with_examples=True)
    assert [path.name for path in tmp_path.iterdir()] == ["params.yaml"]

    (tmp_path / "params.yaml").rename(tmp_path / ".gitignore")
    create_workspace(tmp_path, with_examples=True)
    assert (tmp_path / ".gitignore").read_text().startswith("mine\n")


def test_a_folder_with_the_users_own_results_is_no_place_for_a_workspace(tmp_path):
    (tmp_path / "survey").mkdir()
    (tmp_path / "survey/thesis.txt").write_text("years of work")
    with pytest.raises(ConfigError, match="survey"):
        create_workspace(tmp_path, with_examples=False)


@pytest.mark.parametrize("other", ["taxes.pdf", "notebooks/mine.ipynb"])
def test_a_folder_of_other_things_is_not_made_a_repository(tmp_path, other):
    (tmp_path / other).parent.mkdir(exist_ok=True)
    (tmp_path / other).write_text("")
    create_workspace(tmp_path, with_examples=True, on_progress=(heard := []).append)
    assert not (tmp_path / ".git").exists()
    assert "no_scm" in (tmp_path / ".dvc/config.local").read_text()
    assert [progress.is_warning for progress in heard] == [True]


def test_a_home_folder_gets_neither_git_nor_its_list_of_ignored_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    create_workspace(tmp_path, with_examples=True)
    assert not list(tmp_path.glob(".git*"))


def test_git_goes_on_seeing_the_users_recordings_but_never_answers(tmp_path):
    git(tmp_path, "init")
    for name in ("recordings/take.wav", "listening/answers/a.json"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("")
    create_workspace(tmp_path, with_examples=True)
    assert (
        git(tmp_path, "check-ignore", "recordings/take.wav", "listening/answers/a.json").stdout
        == "listening/answers/a.json\n"
    )


def test_a_start_that_is_stopped_in_git_is_finished_by_the_next(tmp_path, monkeypatch):
    def stopped(root, *arguments):
        (root / ".git").mkdir()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(creation, "_git", stopped)
        create_workspace(tmp_path, with_examples=True)
    assert not is_workspace(tmp_path)
    create_workspace(tmp_path, with_examples=False)
    assert git(tmp_path, "rev-parse", "HEAD").returncode == 0


def test_what_a_killed_dvc_leaves_is_mended(workspace):
    root = workspace.root
    (root / ".dvc/tmp").mkdir(exist_ok=True)
    (root / ".dvc/tmp/rwlock").write_text("")
    (root / "dvc.lock").write_text("schema: '2.0'\nstages:\n  train: {cm")
    repair(workspace, ignore)
    assert not (root / ".dvc/tmp/rwlock").exists()
    assert not (root / "dvc.lock").exists()
    assert "train" in next(root.glob("kept/*/dvc.lock")).read_text()


def test_a_graph_from_a_newer_ampfit_is_refused(workspace):
    graph = workspace.root / "dvc.yaml"
    assert not workspace.is_outdated()
    graph.write_text(graph.read_text().replace("ampfit_graph: 2", "ampfit_graph: 3"))
    with pytest.raises(ConfigError):
        workspace.is_outdated()
