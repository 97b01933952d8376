"""Every command that reads YAML or JSON measures it first."""

from pathlib import Path

import numpy as np
import pytest
from support.in_process import ampfit

from ampfit.audio.files import write_audio

READERS = [
    ("chain.yaml", "effect in.wav out.wav --chain chain.yaml"),
    ("source.yaml", "synth out.wav --source source.yaml"),
    ("params.yaml", "effect in.wav out.wav --capture amp"),
    ("amp.nam", "render amp.nam in.wav out.wav"),
    ("model.json", "render . in.wav out.wav"),
    ("answer.json", "survey analyse answer.json"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_audio(tmp_path / "in.wav", np.ones(100, np.float32), 48000)


@pytest.mark.parametrize("depth", [70, 100_000])  # Python's own parser follows the first
@pytest.mark.parametrize(("name", "line"), READERS)
def test_deep_nesting_is_refused(name, line, depth):
    Path(name).write_text('{"a":' * depth + "1" + "}" * depth)
    done = ampfit(*line.split())
    assert done.status == 2
    assert name in done.errors and "levels deep" in done.errors


@pytest.mark.parametrize(("name", "line"), READERS)
def test_a_huge_file_is_refused(name, line):
    with Path(name).open("wb") as file:
        file.truncate(200_000_000)
    done = ampfit(*line.split())
    assert done.status == 2
    assert f"{name}: is over" in done.errors or "large" in done.errors
