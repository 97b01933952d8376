"""A workspace of songs, and its model, as the release left them."""

import numpy as np
import pytest
import soundfile
from support.bass_lines import RATE, band, bass
from support.commands import run, stages_run
from support.release import SECOND, Release

pytestmark = pytest.mark.services

PARAMS = """format_version: 1
datasets:
  composed: {composed: 4, seconds: 3, sample_rate: 8000}
song_models:
  mask: [model=mask, training.steps=6]
"""


def test_its_model_separates_as_it_did_and_is_not_trained_again(tmp_path):
    release, song = Release(tmp_path, SECOND), tmp_path / "song.wav"
    soundfile.write(song, np.column_stack([bass() + stem for stem in band().values()]), RATE, "FLOAT")
    release.run("ampfit", "init", place := release.place, "--songs", cwd=tmp_path)
    (place / "params.yaml").write_text(PARAMS)
    release.run("dvc", "repro", cwd=place)
    model = place / "models/composed/mask"
    release.run("ampfit", "separate", song, "then", "--model", model, cwd=tmp_path)
    weights = (model / "weights.safetensors").read_bytes()

    run("ampfit", "upgrade", cwd=place)
    assert "train_songs@composed-mask" not in stages_run(run("dvc", "repro", cwd=place).stdout)
    assert (model / "weights.safetensors").read_bytes() == weights
    run("ampfit", "separate", song, "now", "--model", model, cwd=tmp_path)
    then, now = (soundfile.read(tmp_path / folder / "bass.wav")[0] for folder in ("then", "now"))
    assert then.std() > 0.005
    np.testing.assert_allclose(now, then, atol=1e-5)
