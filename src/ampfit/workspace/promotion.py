"""Makes a run's recipe a model in params.yaml."""

import json
import shlex
from typing import Any

from ampfit.config.names import check_name
from ampfit.config.training import Recipe
from ampfit.errors import ConfigError
from ampfit.evaluation.ranking import Row
from ampfit.tracking.query import finished_rows, logged_settings
from ampfit.workspace.captures import change_sections, set_model
from ampfit.workspace.composition import Composer, key_of
from ampfit.workspace.editing import edited, quote_names
from ampfit.workspace.fit import model_overrides
from ampfit.workspace.imports import copy_in, with_imported_paths
from ampfit.workspace.layout import Workspace
from ampfit.workspace.params import read_params

SHORTEST_ID = 6


def promote(workspace: Workspace, run: str, sweep: str | None, name: str | None) -> str:
    """`run` is a model's name, or the start of an MLflow run id. Returns its name in params.yaml."""
    rows = _matching(finished_rows(workspace.home, sweep=sweep), run)
    quote_names(workspace.params)
    params = read_params(workspace.params)
    composer = Composer(workspace.conf, params)
    overrides = _pinned(
        composer, shlex.split(rows[-1].overrides), logged_settings(workspace.home, rows[-1].run_id)
    )
    overrides, copies = with_imported_paths(overrides, workspace.home)
    changes = composer.capture_changes(composer.compose(overrides, f"run '{run}'"), overrides)
    name = check_name(name or rows[-1].model, "model")
    entry = model_overrides(overrides)
    if params.models.get(name, tuple(entry)) != tuple(entry):
        raise ConfigError(
            f"params.yaml already has another model called '{name}'. Choose a new name with --name."
        )
    copy_in(copies, workspace.root)
    with edited(workspace.params) as document:
        for capture in {row.capture for row in rows} & params.captures.keys():
            change_sections(document["captures"][capture], changes)
    return set_model(workspace, name, entry, capture=None)


def _pinned(composer: Composer, overrides: list[str], logged: dict[str, Any]) -> list[str]:
    """Add what params.yaml or a preset gave the run then, and no longer gives."""
    today = composer.compose(overrides, "the run's overrides").model_dump(mode="json")
    pins = [
        f"{section}.{key}={_as_override(value)}"
        for section in ("model", *Recipe.model_fields)
        for key, value in logged[section].items()
        if today[section].get(key, value) != value
    ]
    return [*(override for override in overrides if key_of(override) not in map(key_of, pins)), *pins]


def _as_override(value: object) -> str:
    """JSON, but for the keys of a mapping, which Hydra wants bare."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_as_override(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_as_override, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _matching(rows: list[Row], run: str) -> list[Row]:
    found = [
        row for row in rows if row.model == run or (len(run) >= SHORTEST_ID and row.run_id.startswith(run))
    ]
    if not found:
        raise ConfigError(f"No finished run is called '{run}'. `ampfit compare` lists the models.")
    recipes = {tuple(sorted(shlex.split(row.overrides))): row for row in found}
    if len(recipes) > 1:
        choices = "; ".join(f"{row.run_id[:8]} ({row.overrides})" for row in recipes.values())
        raise ConfigError(f"Several recipes are called '{run}'. Add --sweep, or give a run id: {choices}.")
    return found
