import json
import subprocess
import sys
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from support.training import (
    LSTM,
    WAVENET,
    overdriven,
    played_in_blocks,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)
from torch import nn

from ampfit.config.base import parse
from ampfit.errors import ConfigError
from ampfit.evaluation.evaluate import evaluate
from ampfit.exporting import export_model
from ampfit.models.composite import BlendSettings, HybridSettings
from ampfit.models.engine import play
from ampfit.models.families import (
    ImportedSettings,
    ModelSettings,
    check_model,
    input_files,
    revisions,
)
from ampfit.models.model import FORMAT_VERSION, Model, load_model, save_model
from ampfit.models.module_family import ModuleSettings
from ampfit.models.table import FAMILIES, MODULE, Family
from ampfit.training.fit import fit_model

WIDE = {"family": "wavenet", "channels": 256}


class ToySettings(ModuleSettings):
    """All of a new family."""

    family: Literal["toy"] = "toy"
    width: int = 4

    def build(self):
        pad = nn.ConstantPad1d((3, 0), 0.0)
        return nn.Sequential(pad, nn.Conv1d(1, self.width, 4), nn.Tanh(), pad, nn.Conv1d(self.width, 1, 4))


def test_a_new_family_needs_only_its_line_in_the_table(monkeypatch, tmp_path):
    monkeypatch.setitem(FAMILIES, "toy", Family(f"{__name__}:ToySettings", MODULE, revision=3))
    settings = parse(ModelSettings, {"family": "toy", "width": 6}, "model")
    hybrid = parse(ModelSettings, {"family": "hybrid", "network": settings.model_dump()}, "model")
    assert revisions(hybrid) == {"hybrid": FAMILIES["hybrid"].revision, "toy": 3}

    parts = tiny_parts()
    trained = fit_model(parts, settings, tiny_recipe({"stft": 0}, steps=300), tiny_job("auto"))
    assert (trained.backend, trained.validation_esr < 0.05) == ("torch-cpu", True)
    save_model(trained.model, tmp_path / "model")
    model, dry = load_model(tmp_path / "model"), overdriven(3000, 5)[0]
    assert same_weights(model, trained.model)
    np.testing.assert_allclose(played_in_blocks(model, dry), play(model, dry), atol=1e-6)
    scored = evaluate(model, type(parts)(parts.sample_rate, parts.train, parts.validation, parts.validation))
    assert scored.metrics["esr"] == pytest.approx(trained.validation_esr)
    exported = export_model(model, tmp_path / "exports", name="toy", dry=dry)
    assert (len(exported.files), len(exported.skipped)) == (0, 4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (WIDE, "weights, and the limit is 4,000,000"),
        ({"family": "hybrid", "network": WIDE}, "weights, and the limit"),
        ({"family": "blend", "treble": WIDE}, "weights, and the limit"),
        (
            {"family": "blend", "main": WIDE | {"layers": 5}, "treble": WIDE | {"layers": 5}},
            "with its filter",
        ),
        ({"family": "wavenet", "channels": 64, "layers": 128, "dilations": [16384]}, "values of history"),
        ({"family": "tcn", "blocks": 12}, "samples of the past"),
        ({"family": "imported"}, "model.path=FILE"),
    ],
)
def test_what_could_not_be_loaded_is_refused_before_any_work(settings, message):
    with pytest.raises(ConfigError, match=message):
        check_model(parse(ModelSettings, settings, "model"), Path())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "wave"}, "family is 'wave', but must be one of wavenet, recurrent, "),
        ({"family": "hybrid", "network": {"family": "linear"}}, "network: its family is 'linear'"),
        ({"family": "hybrid", "network": {"family": "tcn", "blocks": 0}}, "network.blocks is 0"),
    ],
)
def test_a_bad_key_is_named_through_the_table(settings, message):
    with pytest.raises(ConfigError, match=message):
        parse(ModelSettings, settings, "model")


def test_checking_the_built_in_families_imports_neither_torch_nor_numba():
    script = (
        "import sys, pathlib, ampfit.training.job; from ampfit.models.families import check_model;"
        "from ampfit.models.table import FAMILIES;"
        "own = [family for name, family in FAMILIES.items() if name not in ('custom', 'imported')];"
        "[check_model(family.settings(), pathlib.Path()) for family in own];"
        "assert not {'torch', 'numba'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_only_an_imported_file_is_an_input(tmp_path):
    assert input_files(ImportedSettings(path="a/b.nam"), tmp_path) == {"a/b.nam": tmp_path / "a/b.nam"}
    assert input_files(BlendSettings(), tmp_path) == {}


def test_todays_format_is_written_and_older_ones_are_read(tmp_path):
    model = Model(LSTM.spec(), LSTM.spec().initial_weights(0), 8000)
    save_model(model, tmp_path)
    document = json.loads((tmp_path / "model.json").read_text())
    assert document["format_version"] == FORMAT_VERSION
    for version in range(1, FORMAT_VERSION + 1):
        (tmp_path / "model.json").write_text(json.dumps(document | {"format_version": version}))
        assert same_weights(load_model(tmp_path), model)


def test_the_values_that_were_used_are_told():
    trained = fit_model(
        tiny_parts(), HybridSettings(network=WAVENET, taps=8), tiny_recipe(effort=0.005), tiny_job("auto")
    )
    assert trained.used == {
        "optimizer.learning_rate": 0.01,  # of the first round: the second is a warm start
        "optimizer.weight_decay": 0.04,
        "training.batch": 4,
        "training.steps": 30,
        "training.window_seconds": 0.032,
        "device": "cpu",
        "backend": "fused",
        "threads": 1,
    }
