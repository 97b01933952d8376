"""The released ampfit, and what a user made with it. Nothing here imports today's code."""

import compileall
import io
import json
import shutil
import subprocess
import tarfile
from functools import cached_property

import numpy as np
import pytest
from support.commands import REPOSITORY, run

FIRST, SECOND = "b6a0ac0", "bdf79f7"
SCRIPTS = REPOSITORY / "tests/release/scripts"

PARAMS = """format_version: 1
captures:
  amp: # borrowed, and since returned
    dry: recordings/dry.wav
    wet: recordings/wet.wav
    gear: {make: Vox, type: amp}
  pedal:
    source: {instrument: guitar, seconds: 8, seed: 2}
    chain: [{effect: pedal}, {effect: interface, latency_samples: 37, noise_dbfs: -80}]
models:
  wavenet: [model=wavenet, model.layers=4, model.channels=4]
  lstm: [model=lstm, model.hidden=8, training.window_seconds=0.08]
training:
  steps: 40
survey:
  clip_seconds: 1
"""
SWEPT = ("a1_nano", "a2_lite", "gru", "linear", "hybrid", "blend")
SWEEPS = {
    "families": [f"model={','.join(SWEPT)}", "training.steps=4", "training.batch=4"],
    "theirs": ["model=imported", "model.path=imports/theirs.nam"],
}
MODELS = {
    "wavenet": "models/amp/wavenet",
    "lstm": "models/amp/lstm",
    **{name: f"sweeps/families/amp/{name}-*/model" for name in SWEPT},
    "imported": "sweeps/theirs/amp/*/model",
}


def sweep_command(name):
    return ["ampfit", "sweep", *SWEEPS[name], "--capture", "amp", "--name", name]


def answer(key, listener):
    """What the page sends for a listener who prefers the real device, though not always."""
    trials = {}
    for trial in key["page"]:
        ranked = sorted(trial["clips"], key=lambda code: (trial["clips"][code] != "(real)", code))
        if trial["design"] == "identify":
            ratings = {code: 5 - place - listener % 2 for place, code in enumerate(ranked)}
            choice = ranked[listener % 3 == 0]
            trials[trial["id"]] = {"choice": choice, "difference": listener > 1, "ratings": ratings}
        else:
            ratings = {code: 100 - place * (12 + listener) for place, code in enumerate(ranked)}
            trials[trial["id"]] = {"ratings": ratings}
    heading = {"format": "ampfit listening answer", "format_version": 1, "package": key["package"]}
    return json.dumps(heading | {"listener": f"{listener:016x}", "trials": trials})


def survey_key(workspace):
    (path,) = workspace.glob("listening/keys/*.json")
    return json.loads(path.read_text())


class Release:
    """What is already in `folder` is not made again."""

    def __init__(self, folder, commit):
        self.commit = commit
        self.folder, self.code, self.place = folder, folder / "code", folder / "workspace"
        if not self.code.exists():
            _unpack(self.code, commit)
        found = self.run("python", "-c", "import ampfit; print(ampfit.__file__)", cwd=folder).stdout
        assert found.strip() == str(self.code / "src/ampfit/__init__.py")

    def run(self, *command, cwd, status=0):
        return run(*command, cwd=cwd, status=status, PYTHONPATH=str(self.code / "src"))

    @cached_property
    def interface(self):
        return json.loads(self.run("python", SCRIPTS / "interface.py", self.code, cwd=self.folder).stdout)

    def workspace(self):
        """As the release left it, and in the same place, since MLflow's paths are absolute."""
        shutil.rmtree(self.place, ignore_errors=True)
        return shutil.copytree(self.folder / "finished", self.place)

    def make_workspace(self):
        """With what two scripts get from it."""
        if not (self.folder / "finished").exists():
            self._use_every_stage(self.place)
        for script, name in (("use_python.py", "python.npz"), ("play_models.py", "played.npz")):
            if not (self.folder / name).exists():
                self.run("python", SCRIPTS / script, self.folder / name, cwd=self.workspace())

    def _use_every_stage(self, place):
        def there(*command, status=0):
            return self.run(*command, cwd=place, status=status)

        shutil.rmtree(place, ignore_errors=True)
        self.run("ampfit", "init", place, cwd=self.folder)
        # In the second release, the WaveNet then has the default recipe, and the LSTM the plain one.
        (place / "params.yaml").write_text(PARAMS + "default_experiment: taught\n" * (self.commit == SECOND))
        there("ampfit", "synth", "recordings/dry.wav", "--seconds", 10, "--seed", 3)
        device = ["pedal", "interface", "latency_samples=21", "noise_dbfs=-80"]
        there("ampfit", "effect", "recordings/dry.wav", "recordings/wet.wav", *device)

        there(*sweep_command("families"))
        (place / "imports").mkdir()
        shutil.copy(
            *place.glob("sweeps/families/amp/a1_nano-*/exports/model.nam"), place / "imports/theirs.nam"
        )
        there(*sweep_command("theirs"))

        there("dvc", "repro")

        (mail := self.folder / "mail").mkdir(exist_ok=True)
        for listener in range(1, 7):
            (mail / f"answers-{listener}.json").write_text(answer(survey_key(place), listener))
        there("ampfit", "survey", "analyse", mail)
        place.rename(self.folder / "finished")


def _unpack(folder, commit):
    if not shutil.which("git"):
        pytest.skip("git is not on PATH, so the release cannot be unpacked")
    archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this checkout has no history back to the release, {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder / "src", quiet=1)


def apart(now, then):
    """The typical difference of two networks' weights over their size. Today's kernels round differently."""
    differences = np.concatenate([(now[name] - then[name]).ravel() for name in then])
    return np.median(np.abs(differences)) / np.median(
        np.abs(np.concatenate([w.ravel() for w in then.values()]))
    )
