"""What a run is, and the parameters and tags that say so in MLflow."""

import getpass
import hashlib
import json
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from ampfit.config.base import Settings
from ampfit.evaluation.ranking import SEED_KEY, Row

FORMAT_VERSION = 1
CURVE_PREFIX = "curve/"
TRAINED_ON = "model.hears"
# Training may fill in, limit or replace what was typed here, and MLflow never changes a parameter.
CHOSEN_BY_TRAINING = ("device", "backend", "threads", "loss", "optimizer", "training")


class Dataset(Settings):
    """What a run learnt from. `seconds` is by part, and `source` says where the data is."""

    name: str
    digest: str
    seconds: dict[str, float] = Field(default_factory=dict)
    source: str = ""


class Origin(Settings):
    """Who started a run, with which script. `commit` is empty where git has none."""

    user: str = ""
    source: str = ""
    commit: str = ""
    branch: str = ""
    dirty: bool = False

    def tags(self) -> dict[str, str]:
        tags = {"mlflow.user": self.user, "mlflow.source.name": self.source, "mlflow.source.type": "LOCAL"}
        if self.commit:
            tags["mlflow.source.git.commit"] = self.commit
            tags["mlflow.source.git.branch"] = self.branch
            tags["mlflow.source.git.dirty"] = str(self.dirty).lower()
        return {name: value for name, value in tags.items() if value}


class RunInfo(Settings):
    """`key` hashes all that decides the weights: settings, data and code.

    `settings` are as typed. `used` has what training made of them, by dotted key, once it has run.
    `objective` names the validation metric that ranks, and `curve` the one that training followed.
    """

    capture: str
    model: str
    key: str
    data_hash: str
    code_version: str
    settings: dict[str, Any]
    overrides: tuple[str, ...] = ()
    sweep: str = ""
    used: dict[str, Any] = Field(default_factory=dict)
    objective: str = "validation_esr"
    curve: str = "validation_esr"
    dataset: Dataset | None = None
    origin: Origin | None = None
    task: str = "device"

    @property
    def trained_on(self) -> str:
        """The stem that a transcriber learnt from. Empty for other models."""
        return self.parameters().get(TRAINED_ON, "")

    @property
    def identity(self) -> str:
        return identity(self.sweep, self.capture, self.model, self.key)

    @property
    def recipe(self) -> str:
        return recipe_hash(dict(_flattened(self.settings)), self.code_version)

    def row(self, metrics: Mapping[str, float]) -> Row:
        """The run as `format_table` and `rank` take it."""
        return Row(
            self.capture,
            self.model,
            self.data_hash,
            metrics,
            self.sweep,
            overrides=shlex.join(self.overrides),
            objective=self.objective,
            task=self.task,
            trained_on=self.trained_on,
            recipe=self.recipe,
            seed=self.parameters().get(SEED_KEY, ""),
        )

    def parameters(self) -> dict[str, str]:
        """Those of a finished run. A setting without a value is left out."""
        typed, used = dict(_flattened(self.settings)), dict(_flattened(self.used))
        return {"capture": self.capture, "model": self.model, **typed, **used}

    def certain_parameters(self) -> dict[str, str]:
        """Those that are known before training."""
        parameters = self.parameters().items()
        return {key: value for key, value in parameters if key.split(".")[0] not in CHOSEN_BY_TRAINING}

    def tags(self) -> dict[str, str]:
        own = {
            **self.model_dump(include={"capture", "model", "key", "data_hash", "code_version", "sweep"}),
            **self.model_dump(include={"task", "objective"}),
            "format_version": str(FORMAT_VERSION),
            "identity": self.identity,
            "recipe": self.recipe,
            "overrides": json.dumps(self.overrides, ensure_ascii=False),
        }
        return {tag(name): value for name, value in own.items()} | (self.origin.tags() if self.origin else {})


def tag(name: str) -> str:
    return f"ampfit.{name}"


def own_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """Those that `tag` named, without its prefix."""
    return {name.removeprefix(tag("")): value for name, value in tags.items() if name.startswith(tag(""))}


def identity(sweep: str, capture: str, model: str, key: str) -> str:
    """The value of the tag by which a run is looked up in MLflow."""
    return hashlib.sha256("/".join([sweep, capture, model, key]).encode()).hexdigest()[:32]


def recipe_hash(parameters: Mapping[str, str], code_version: str) -> str:
    """Equal for runs that differ only in their seed, their name and where they ran."""
    findings = ("teaching.", "knobs.")  # logged beside the settings, and different for each seed
    settings = {
        key: value
        for key, value in parameters.items()
        if "." in key and key != SEED_KEY and not key.startswith(findings)
    }
    revisions = code_version.rpartition("+")[2]
    return hashlib.sha256(json.dumps([settings, revisions], sort_keys=True).encode()).hexdigest()[:16]


def run_name(capture: str, model: str, earlier: bool = False) -> str:
    return f"{capture} (earlier)/{model}" if earlier else f"{capture}/{model}"


def origin_of(root: Path, source: str) -> Origin:
    """The user, and the state of the git repository that holds `root`. What cannot be known stays empty."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = ""
    status = _git_status(root)
    headers = dict(line[2:].split(" ", 1) for line in status if line.startswith("# "))
    commit, branch = headers.get("branch.oid", ""), headers.get("branch.head", "")
    return Origin(
        user=user,
        source=source,
        commit="" if commit == "(initial)" else commit,
        branch="" if branch == "(detached)" else branch,
        dirty=len(status) > len(headers),
    )


def _git_status(root: Path) -> list[str]:
    # The graph rewrites dvc.lock as it runs, which would make every run dirty.
    status = ["status", "--porcelain=v2", "--branch", "--untracked-files=no", "--", ".", ":!dvc.lock"]
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *status], cwd=root, capture_output=True, timeout=20, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return []
    return done.stdout.decode(errors="replace").splitlines()


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        # Keys that users chose, such as the patterns in ingest.tags, may not be valid in MLflow.
        if isinstance(value, dict) and value and all(str(key).isidentifier() for key in value):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name}", str(value)[:6000]
