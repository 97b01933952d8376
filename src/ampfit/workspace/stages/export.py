"""Write a model for each player that can hold it exactly."""

from pathlib import Path

from ampfit.audio.parts import Parts, joined_dry
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.errors import ConfigError
from ampfit.formats.write import ExportResult, Skipped, export_model, save_result
from ampfit.models.model import load_model
from ampfit.workspace.data import load_prepared
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import FinishedRun, load_finished
from ampfit.workspace.resolved import ExportPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, ExportPlan)
    finished = load_finished(workspace.run_folders(plan.capture, plan.name))
    if finished is None:
        raise ConfigError(f"'{plan.name}' has not been evaluated on '{plan.capture}'. Run `dvc repro`.")
    result = export(finished, load_prepared(workspace, plan.capture).parts, plan.gear, plan.export)
    written = ", ".join(entry.file for entry in result.files)
    print(
        f"{plan.capture}/{plan.name}: " + (f"wrote and verified {written}" if written else "nothing exported")
    )
    for entry in result.files:
        if entry.note:
            print(f"  {entry.file}: {entry.note}")
    for skipped in () if written else result.skipped:
        print(f"  {skipped.file}: {skipped.reason}")


def export(run: FinishedRun, parts: Parts, gear: GearSettings, settings: ExportSettings) -> ExportResult:
    if (model := run.info.settings["model"])["family"] == "imported":
        # A copy would carry our metadata in place of its author's.
        result = ExportResult(
            (), (Skipped(Path(model["path"]).name, "It is imported: load that file itself."),)
        )
        save_result(result, run.folders.exports)
        return result
    return export_model(
        load_model(run.folders.model),
        run.folders.exports,
        name=f"{run.info.capture} {run.info.model}",
        dry=joined_dry(parts.test),
        gear=gear,
        settings=settings,
        validation_esr=run.evaluation.metrics["validation_esr"],
    )
