"""A workspace's stages, run in the test's own process and without DVC."""

import numpy as np
import soundfile

from ampfit.progress import ignore
from ampfit.workspace import idle
from ampfit.workspace.configure import configure
from ampfit.workspace.plans import listing_of
from ampfit.workspace.stages import run_stage


def record(folder, take, drive=5):
    """Four seconds of noise bursts through a soft clipper, 50 samples late."""
    random = np.random.default_rng(int(take))
    dry = 0.1 * random.standard_normal(4 * 16_000) * np.repeat(random.uniform(0.05, 1, 40), 1600)
    for side, samples in (("dry", dry), ("wet", np.r_[np.zeros(50), 0.5 * np.tanh(drive * dry)])):
        (folder / side).mkdir(exist_ok=True, parents=True)
        soundfile.write(folder / side / f"{take}.wav", samples, 16_000, "FLOAT")


def plans_of(workspace):
    """Configure, and return the text of each plan that a stage depends on."""
    configure(workspace, ignore)
    paths = (
        path for path in workspace.built("config").rglob("*.yaml") if path.stem not in ("context", "archive")
    )
    return {path.relative_to(workspace.built("config")).as_posix(): path.read_text() for path in paths}


def changed(before, after):
    return {name for name in after if before.get(name) != after[name]}


def remarks(workspace):
    return " ".join(configure(workspace, ignore).remarks)


def ingest(workspace, name):
    """Returns the refusals that would end `dvc repro`."""
    configured = configure(workspace, ignore)
    run_stage(workspace, "ingest", [name], ignore)
    return " ".join([*configured.refusals, *idle.refused_recordings(workspace)])


def prepare(workspace, name):
    configure(workspace, ignore)
    for stage in listing_of(workspace, name).data_stages:
        run_stage(workspace, stage, [name], ignore)
