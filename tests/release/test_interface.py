"""Every command, flag, preset and key of the release is still accepted."""

import json

import numpy as np
import pytest
import soundfile
from support.commands import run
from support.release import FIRST, SCRIPTS

import ampfit

pytestmark = [pytest.mark.services, pytest.mark.parametrize("release", [FIRST], indirect=True)]

CAPTURE_SECTIONS = ("ingest", "align", "split", "gear")
SIMULATED = {"source": {"seconds": 8}, "chain": [{"effect": "pedal"}]}


def write_impulse_response(folder):
    soundfile.write(folder / "ir.wav", 0.5 * 0.9 ** np.arange(256), 48_000, "FLOAT")


def as_overrides(values, prefix=""):
    for key, value in values.items():
        if isinstance(value, dict) and value and key != "second":  # `second` is null until it is set whole
            yield from as_overrides(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={as_typed(value)}"


def as_typed(value):
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{as_typed(item)}" for key, item in value.items()) + "}"
    return f"[{','.join(map(as_typed, value))}]" if isinstance(value, list) else json.dumps(value)


def test_every_command_takes_every_flag(release, tmp_path):
    commands = release.interface["commands"]
    assert {"--ir=1", "--exact"} <= set(commands["render"])
    run("ampfit", "render", "--help", "--no-such-flag", cwd=tmp_path, status=2)  # flags are read before help
    for command, flags in commands.items():
        assert "Usage" in run("ampfit", *command.split(), "--help", *flags, cwd=tmp_path).stdout


def test_every_effect_and_instrument_takes_every_key(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_impulse_response(tmp_path)
    dry = (0.3 * np.sin(np.arange(9600) / 20)).astype(np.float32)
    soundfile.write("note.wav", dry, 48_000)
    for link in release.interface["effects"]:
        assert ampfit.apply_effects(dry, 48_000, [link]).any(), link
    own = {"sampled": {"sample": "note.wav"}, "additive": {"partials": [release.interface["partial"]]}}
    for name in release.interface["instruments"]:
        source = release.interface["source"] | {"instrument": name, "seconds": 1} | own.get(name, {})
        assert ampfit.synthesise(**source).any(), name


def test_the_users_script_leaves_out_no_documented_name(release):
    script = (SCRIPTS / "use_python.py").read_text()
    assert len(release.interface["python"]) == 13
    assert [name for name in release.interface["python"] if f"ampfit.{name}" not in script] == []


@pytest.mark.parametrize("made_by", ["the release", "today's code"])
def test_a_workspace_takes_every_preset_and_key(release, tmp_path, made_by):
    interface, workspace = release.interface, tmp_path / "workspace"
    (release.run if made_by == "the release" else run)("ampfit", "init", workspace, cwd=tmp_path)
    write_impulse_response(workspace)

    def configure(params, status=0):
        (workspace / "params.yaml").write_text(json.dumps(params, indent=2))
        result = run("python", "pipeline/configure.py", cwd=workspace, status=status)
        return result.stdout + result.stderr

    own = {"model=imported": ["model.path=ir.wav"]}
    presets = [
        preset for preset in interface["presets"] if not preset.startswith(("hydra/", "model=a1_standard"))
    ]
    models = [[preset, *own.get(preset, [])] for preset in presets]
    models += [list(as_overrides(sections)) for sections in interface["shared"]]
    for values in interface["families"]:
        preset = values["family"].replace("recurrent", "lstm")
        network = ["model@model.network=wavenet"] if preset == "hybrid" else []
        models.append([f"model={preset}", *network, *as_overrides(values, "model.")])
    sections = interface["shared"][0]
    capture = {"source": interface["source"], "chain": interface["effects"]}
    capture |= {key: sections[key] for key in CAPTURE_SECTIONS}
    named = {f"m{number}": overrides for number, overrides in enumerate(models)}
    said = configure({"format_version": 1, "captures": {"amp": capture}, "models": named, **sections})
    assert "unknown" not in said

    words = {"experiment": "pickup", "loss": "esr", "optimizer": "adam", "training": "quick"}
    configure({"captures": {"amp": SIMULATED}, "models": {"a2": ["model=a2"]}, **words})
    assert "stpes" in configure({"captures": {"amp": SIMULATED}, "models": {"a": ["training.stpes=1"]}}, 2)

    for preset in (preset for preset in interface["presets"] if preset.startswith("hydra/")):
        shown = run("python", "pipeline/train.py", "--cfg", "hydra", preset, cwd=workspace).stdout
        assert "submitit" in shown
