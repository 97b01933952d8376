import os
from pathlib import Path

import numpy as np
import pytest
from support.in_process import ampfit
from support.random_models import linear

from ampfit.audio.files import write_audio
from ampfit.models.model import save_model

PARAMS = """captures:
  files: {dry: ../di.wav, wet: 'Señor [2], loud.wav'}
  folders:
    dry: takes/dry # a comment
    wet: "takes/wet"
  globs: {dry: 'songs/**/*-di.wav', wet: 'songs/**/*-amp.wav'}
  archived: {dry: gone/dry, wet: gone/wet}
  simulated:
    source: {instrument: sampled, sample: note.wav}
    chain: [{effect: convolution_reverb, path: room.wav}]
models:
  listed: [model=imported, model.path=cabinet.wav]
  mapped: {model: {path: body.wav}}
"""
RECORDINGS = (
    "../di.wav", "Señor [2], loud.wav", "takes/dry/1.wav", "takes/wet/residual.wav", "songs/a/b/1-amp.wav",
    "note.wav", "room.wav", "cabinet.wav", "body.wav", "imports/1234/ir.wav",
)  # fmt: skip
SOUND = 0.3 * np.sin(np.arange(4800, dtype=np.float32) / 9)


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    """The workspace. The current folder is far from it."""
    root = tmp_path / "gear" / "amps"
    for path in (*(root / name for name in RECORDINGS), tmp_path / "desk/in.wav", tmp_path / "desk/cab.wav"):
        write_audio(path.resolve(), SOUND, 48000)
    (root / "params.yaml").write_text(PARAMS, encoding="utf-8")
    (root / "pipeline").mkdir()
    for folder in (root / "models/files/body", tmp_path / "desk/model"):
        save_model(linear(9), folder)
    monkeypatch.chdir(tmp_path / "desk")
    return root


def assert_refused(victim, cause, *command):
    before = Path(victim).read_bytes()
    done = ampfit(*command)
    assert (done.status, done.errors.count("\n")) == (2, 1)
    assert cause in done.errors
    assert Path(victim).read_bytes() == before


@pytest.mark.parametrize("fault", ["", "trainig: {steps: -1}", "\tnot: [yaml"])
@pytest.mark.parametrize("name", RECORDINGS)
def test_whatever_params_names_is_kept_even_if_it_is_broken(root, name, fault):
    (root / "params.yaml").write_text(PARAMS + fault, encoding="utf-8")
    target = (root / name).resolve()
    assert_refused(target, "is a recording", "render", root / "models/files/body", "in.wav", target)


def test_every_command_keeps_a_recording(root):
    target = root / "takes/wet/residual.wav"
    assert_refused(target, "is a recording", "effect", "in.wav", target, "echo")
    assert_refused(target, "is a recording", "synth", target)
    assert_refused(target, "is a recording", "decompose", "in.wav", target.parent)
    assert_refused(target, "exists", "record", "--write-signal", target)
    theirs = root / "imports/1234/ir.wav"
    assert_refused(theirs, "would be lost", "export", "model", theirs.parent, "--name", "ir")


def test_the_workspace_is_found_from_the_option_the_current_folder_or_the_target(root, monkeypatch):
    target, source = root.parent / "di.wav", Path("in.wav").resolve()
    command = ["effect", source, target, "echo"]
    assert_refused(target, "is a recording", *command, "--workspace", root)
    for folder in (root, root / "takes/dry", root.parent):
        monkeypatch.chdir(folder)
        assert_refused(target, "is a recording", *command)
    monkeypatch.chdir(source.parent)
    root.rename(root.with_name("ampfit-workspace"))
    assert_refused(target, "is a recording", *command)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("victim", "line"),
    [
        ("in.wav", "render model in.wav link.wav"),
        ("cab.wav", "render model in.wav link.wav --cabinet cab.wav"),
        ("model/weights.safetensors", "render model in.wav link.wav"),
        ("model/weights.safetensors", "effect in.wav link.wav model path=model/model.json"),
        ("chain.yaml", "effect in.wav link.wav --chain chain.yaml"),
        ("source.yaml", "synth link.wav --source source.yaml"),
        ("notes.mid", "synth link.wav --source source.yaml"),
    ],
)
def test_a_link_to_an_input_is_that_input(victim, line, link):
    for name, text in {"chain.yaml": "- echo", "source.yaml": "midi: notes.mid", "notes.mid": "MThd"}.items():
        Path(name).write_text(text)
    link(victim, "link.wav")
    assert_refused(victim, "also an input", *line.split())


def test_export_keeps_the_audio_that_it_tests_with():
    assert ampfit("export", "model", "out").status == 0
    assert_refused("out/model.wav", "also an input", "export", "model", "out", "--dry", "out/model.wav")


def test_a_link_to_an_unplugged_drive_is_kept(root):
    (target := root / "room.wav").unlink()
    target.symlink_to(root / "unplugged/room.wav")
    assert ampfit("synth", target, "--seconds", 0.1).status == 2
    assert target.is_symlink()


@pytest.mark.parametrize("params", [PARAMS.encode(), b"captures: [", b"\xff\0", b"", b"captures: &a [*a]"])
def test_a_new_take_and_an_earlier_render_may_be_written(root, params):
    (root / "params.yaml").write_bytes(params)
    for target in ("takes/wet/2.wav", "render.wav", "render.wav", *["models/files/body/try.wav"] * 2):
        assert ampfit("render", root / "models/files/body", "in.wav", root / target).status == 0
