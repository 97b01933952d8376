"""Makes a run's recipe a model in params.yaml."""

import shlex
from typing import Any

from ampfit.api.composition import Composer, model_overrides
from ampfit.config.names import check_name
from ampfit.config.overrides import as_value, key_of
from ampfit.config.training import Recipe
from ampfit.errors import ConfigError
from ampfit.evaluation.ranking import Row, runs_called
from ampfit.tracking.query import logged_settings
from ampfit.workspace.configure import AnyConfig, composer_for
from ampfit.workspace.editing import change_sections, edited, quote_names, set_model
from ampfit.workspace.imports import copy_in, with_imported_paths
from ampfit.workspace.layout import Workspace
from ampfit.workspace.migration import logged_recipe
from ampfit.workspace.params import read_params
from ampfit.workspace.reading import EARLIER, list_runs
from ampfit.workspace.tasks import LISTINGS

SHORTEST_ID = 6


def promote(workspace: Workspace, rows: list[Row], name: str | None) -> str:
    """Returns the name that these runs' recipe has in params.yaml."""
    quote_names(workspace.params)
    params = read_params(workspace.params)
    composer = composer_for(workspace.conf, params)
    overrides = _pinned(
        composer,
        shlex.split(rows[-1].overrides),
        logged_recipe(logged_settings(workspace.home, rows[-1].run_id)),
    )
    overrides, copies = with_imported_paths(overrides, workspace.home)
    config = composer.compose(overrides, f"run '{rows[-1].model}'")
    changes, kind = composer.capture_changes(config, overrides), config.task.listing
    name = check_name(name or rows[-1].model, "model")
    entry = model_overrides(overrides)
    if params.recipes[kind].get(name, tuple(entry)) != tuple(entry):
        raise ConfigError(
            f"params.yaml already has another model called '{name}'. Choose a new name with --name."
        )
    copy_in(copies, workspace.root)
    with edited(workspace.params) as document:
        for capture in {row.capture for row in rows} & params.data_of(kind).keys():
            change_sections(document[LISTINGS[kind].data][capture], changes)
    return set_model(workspace, name, entry, capture=None, kind=kind)


def _pinned(composer: Composer[AnyConfig], overrides: list[str], logged: dict[str, Any]) -> list[str]:
    """Add what params.yaml or a preset gave the run then, and no longer gives."""
    today = composer.compose(overrides, "the run's overrides").model_dump(mode="json")
    pins = [
        f"{section}.{key}={as_value(value)}"
        for section in ("model", *Recipe.model_fields)
        for key, value in logged.get(section, {}).items()
        if today[section].get(key, value) != value
    ]
    return [*(override for override in overrides if key_of(override) not in map(key_of, pins)), *pins]


def find_runs(workspace: Workspace, run: str, sweep: str | None) -> list[Row]:
    """Of one recipe, oldest first. `run` is a model's name, or the start of an MLflow run id."""
    rows = list_runs(workspace.root, sweep=sweep)
    found = runs_called(run, rows) or [
        row for row in rows if len(run) >= SHORTEST_ID and row.run_id.startswith(run)
    ]
    found = [row for row in found if not row.capture.endswith(EARLIER)] or found
    if not found:
        raise ConfigError(f"No finished run is called '{run}'. `ampfit compare` lists the models.")
    recipes = {tuple(sorted(shlex.split(row.overrides))): row for row in found}
    if len(recipes) > 1:
        choices = "; ".join(f"{row.run_id[:8]} ({row.overrides})" for row in recipes.values())
        raise ConfigError(f"Several recipes are called '{run}'. Add --sweep, or give a run id: {choices}.")
    return found
