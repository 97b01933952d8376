import shutil
import subprocess

import pytest
from support.commands import REPOSITORY

from ampfit.errors import ConfigError
from ampfit.workspace import creation
from ampfit.workspace.creation import GRAPH, create_workspace, template_files
from ampfit.workspace.layout import is_workspace
from ampfit.workspace.repair import mend
from ampfit.workspace.upgrade import RELEASED, merged, upgrade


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
def test_a_folder_of_other_things_is_not_made_a_repository(tmp_path, capsys, other):
    (tmp_path / other).parent.mkdir(exist_ok=True)
    (tmp_path / other).write_text("")
    create_workspace(tmp_path, with_examples=True)
    assert not (tmp_path / ".git").exists()
    assert "no_scm" in (tmp_path / ".dvc/config.local").read_text()
    assert "not made a git repository" in capsys.readouterr().err


def test_a_home_folder_gets_neither_git_nor_its_list_of_ignored_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    create_workspace(tmp_path, with_examples=True)
    assert not list(tmp_path.glob(".git*"))


def test_git_goes_on_seeing_the_users_recordings(tmp_path):
    git(tmp_path, "init")
    (tmp_path / "recordings").mkdir()
    (tmp_path / "recordings/take.wav").write_text("")
    create_workspace(tmp_path, with_examples=True)
    assert git(tmp_path, "check-ignore", "recordings/take.wav", "models/x").stdout == "models/x\n"


def test_a_start_that_is_stopped_in_git_is_finished_by_the_next(tmp_path, monkeypatch):
    def stopped(root, *arguments):
        (root / ".git").mkdir()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(creation, "git", stopped)
        create_workspace(tmp_path, with_examples=True)
    assert not is_workspace(tmp_path)
    create_workspace(tmp_path, with_examples=False)
    assert git(tmp_path, "rev-parse", "HEAD").returncode == 0


def test_what_a_killed_git_or_dvc_leaves_is_mended(workspace):
    root = workspace.root
    shutil.rmtree(root / ".git")
    (root / ".git/hooks").mkdir(parents=True)
    (root / ".dvc/tmp").mkdir(exist_ok=True)
    (root / ".dvc/tmp/rwlock").write_text("")
    (root / "dvc.lock").write_text("schema: '2.0'\nstages:\n  train: {cm")
    mend(root)
    assert git(root, "rev-parse", "--show-toplevel").stdout.strip() == str(root)
    assert not (root / ".dvc/tmp/rwlock").exists()
    assert not (root / "dvc.lock").exists()
    assert "train" in next(root.glob("kept/*/dvc.lock")).read_text()


def test_every_file_of_the_release_can_be_told_from_an_edit():
    """If this fails, copy the released file to src/ampfit/workspace/released/1/NAME.txt."""
    if git(REPOSITORY, "cat-file", "-e", "b6a0ac0").returncode:
        pytest.skip("no git history")
    names = git(REPOSITORY, "ls-tree", "-r", "--name-only", "b6a0ac0", *GRAPH).stdout.split()
    assert (RELEASED / "1/files").read_text().split() == names
    for name in names:
        shipped = RELEASED / f"1/{name}.txt"
        known = shipped if shipped.exists() else REPOSITORY / name
        assert known.read_text() == git(REPOSITORY, "show", f"b6a0ac0:{name}").stdout, name


@pytest.fixture
def released(workspace):
    for name in set(template_files(*GRAPH)) - set((RELEASED / "1/files").read_text().split()):
        (workspace.root / name).unlink()
    for file in (RELEASED / "1").rglob("*.txt"):
        shutil.copyfile(file, workspace.root / file.relative_to(RELEASED / "1").with_suffix(""))
    return workspace


def test_an_upgrade_gives_todays_files_and_shows_the_changes(released, capsys):
    upgrade(released, dry_run=True)
    assert "conf/model/tcn.yaml: added" in capsys.readouterr().out
    assert not (released.conf / "model/tcn.yaml").exists()
    upgrade(released, dry_run=False)
    assert "+      - python pipeline/configure.py" in capsys.readouterr().out
    for name in template_files(*GRAPH):
        assert (released.root / name).read_bytes() == (REPOSITORY / name).read_bytes()


def test_an_upgrade_keeps_the_users_edits(released, capsys):
    stage = "\n  mine:\n    cmd: echo ñ\n"
    graph, preset, script = (
        released.root / n for n in ("dvc.yaml", "conf/model/a2.yaml", "pipeline/train.py")
    )
    graph.write_bytes((graph.read_text() + stage).replace("\n", "\r\n").encode())
    preset.write_text(mine := preset.read_text().replace("channels: 8", "channels: 5"))
    script.write_text(clashing := script.read_text().replace("import run_stage", "import run_stage, play"))
    (released.conf / "model/gru.yaml").unlink()
    for _ in range(2):
        upgrade(released, dry_run=False)
        assert (
            graph.read_bytes()
            == ((REPOSITORY / "dvc.yaml").read_text() + stage).replace("\n", "\r\n").encode()
        )
        assert (preset.read_text(), script.read_text()) == (mine, clashing)
        assert "but for pipeline/train.py" in capsys.readouterr().out
    assert script.with_name("train.py.new").read_text() == (REPOSITORY / "pipeline/train.py").read_text()
    assert not (released.conf / "model/gru.yaml").exists()
    assert len(list(released.root.glob("kept/*/dvc.yaml"))) == 1


@pytest.mark.parametrize(
    ("mine", "theirs", "both"),
    [
        ("aXc", "abcd", "aXcd"),
        ("aXc", "aXc", "aXc"),
        ("bc", "ab", "b"),
        ("aXc", "aYc", None),
        ("abcX", "abcY", None),
    ],
)
def test_edits_merge_unless_they_meet(mine, theirs, both):
    assert merged(list("abc"), list(mine), list(theirs)) == (both and list(both))
