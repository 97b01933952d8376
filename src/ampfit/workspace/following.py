"""What happens to a capture when its recordings go away, or others take their place.

What was ingested may be the only record of a device, and DVC deletes it before it runs the stage again. So
the stage gets a new plan only once the new recordings are known to be usable.
"""

import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ampfit.capture.pairing import find_takes
from ampfit.config.base import parse
from ampfit.config.project import CaptureSettings
from ampfit.errors import AmpfitError, AudioError
from ampfit.formats import READER_REVISION
from ampfit.tasks.task import get_task
from ampfit.workspace import earlier
from ampfit.workspace.fingerprints import KnownFiles, files_under
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.outputs import copy_file
from ampfit.workspace.params import CaptureEntry
from ampfit.workspace.plans import IngestPlan, read_plan, write_plan
from ampfit.workspace.records import current_data_hash
from ampfit.workspace.stages import revision_text, tell

_OTHERS = "`dvc repro --keep-going` runs the other captures."


@dataclass(frozen=True)
class Followed:
    """`refusal` is for recordings that are there but unusable. It ends `dvc repro`, once all else has run."""

    plan: IngestPlan
    remark: str = ""
    refusal: str = ""


class Recordings:
    """One capture's, as params.yaml names them and as they were last ingested."""

    def __init__(self, workspace: Workspace, name: str, known: KnownFiles) -> None:
        self._workspace, self._name, self._known = workspace, name, known
        self._folders, self._before = workspace.data_folders(name), None
        with suppress(AmpfitError):
            self._before = read_plan(workspace.resolved("ingest", name), IngestPlan)
        self._held = earlier.held_data(workspace, name)
        is_trained = current_data_hash(workspace, name) or any(
            workspace.built("train", name).glob("*/run.json")
        )
        self.is_established = bool(is_trained) and (self._folders.ingest.exists() or self._held.exists())

    def follow(self, entry: CaptureEntry, settings: CaptureSettings) -> Followed:
        """The plan that `configure` is to write."""
        before, name = self._before, self._name
        is_same_place = before is None or before.signals == entry.signals.model_dump(mode="json")
        try:
            plan = self._plan(entry, settings, self.fingerprints(entry))
        except AudioError as error:
            blank = self._plan(entry, settings, {})
            if not (self.is_established or (before and before.files and is_same_place)):
                return Followed(blank, f"Warning: '{name}' cannot be read: {error} {_OTHERS}")
            if is_same_place and not self._is_all_there(entry):
                return self._hold(before or blank, f"Note: the recordings of '{name}' are not here.")
            return self._hold(before or blank, refusal=f"The recordings of '{name}' cannot be read: {error}")
        if before and self.is_established and plan != before:
            if is_same_place and set(plan.files.values()) < set(before.files.values()):
                remedy = f"To train without them, run `ampfit fit DRY WET --name {name}`."
                return self._hold(before, f"Note: some recordings of '{name}' are not here. {remedy}")
            try:
                self.accept(entry, settings)
            except AmpfitError as error:
                return self._hold(before, refusal=f"The recordings of '{name}' cannot be used: {error}")
        shutil.rmtree(self._held, ignore_errors=True)
        return Followed(plan)

    def fingerprints(self, entry: CaptureEntry) -> dict[str, str]:
        return self._known.fingerprints(get_task(entry.task).files(entry.signals, self._workspace.home))

    def is_as_ingested(self, entry: CaptureEntry) -> bool:
        now = entry.signals.model_dump(mode="json"), self.fingerprints(entry)
        return self._before is not None and (self._before.signals, self._before.files) == now

    def is_other_source(self, entry: CaptureEntry) -> bool:
        if not (self._before and self.is_established) or self.is_as_ingested(entry):
            return False
        return get_task(entry.task).is_other_source(self._before.files, self.fingerprints(entry))

    def accept(self, entry: CaptureEntry, settings: CaptureSettings, params: bytes = b"") -> None:
        """Check the recordings, keep what they replace, and write their plan. Or raise, and change nothing.

        `params` is params.yaml as it was, if `ampfit fit` has edited it.
        """
        workspace, name, before = self._workspace, self._name, self._before
        task, plan = get_task(entry.task), self._plan(entry, settings, self.fingerprints(entry))
        is_ingested = plan == before and self._folders.ingest.exists()
        task.prepare(entry.signals, settings, workspace.home, self._folders if is_ingested else None)
        if before and not workspace.is_passing_copy:
            is_other, is_lost = self.is_other_source(entry), self._is_lost(before, plan)
            said = [f"'{name}' has other recordings now, so its models are replaced."] if is_other else []
            if is_other:
                earlier.note_other_recordings(workspace, name)
            if is_other or is_lost:
                folder = earlier.new_capture_folder(workspace, name)
                (folder / "params.yaml").write_bytes(params or workspace.params.read_bytes())
                if is_lost:
                    task.save_ingested(replace(self._folders, ingest=self._ingested()), folder)
                what = "audio, report and settings" if is_lost else "report and settings"
                said.append(f"The earlier {what} of '{name}' are kept in {shown(folder)}")
            elif set(plan.files.values()) != set(before.files.values()):
                print(f"'{name}' has other takes than before, so its models are trained again.")
            tell(workspace, said)
        write_plan(workspace.resolved("ingest", name), plan)

    def _plan(self, entry: CaptureEntry, settings: CaptureSettings, files: dict[str, str]) -> IngestPlan:
        task = get_task(entry.task)
        revisions, stage = {"ingest": task.revisions["ingest"]}, "ingest"
        if task.is_simulated(entry.signals):  # its chain may play a model file
            stage = "simulate"
            revisions |= {stage: task.revisions[stage], "reader": READER_REVISION if files else 1}
        return IngestPlan(
            capture=self._name,
            signals=entry.signals.model_dump(mode="json"),
            ingest=settings.ingest,
            files=files,
            code=revision_text(stage, revisions),
            task=entry.task,
        )

    def _hold(self, plan: IngestPlan, remark: str = "", refusal: str = "") -> Followed:
        """The plan stays as it is, whatever the settings and the revision are now."""
        if not self._held.exists() and self._folders.ingest.exists():
            aside = self._held.with_name(f".{self._name}.part")
            for file in files_under(self._folders.ingest):
                copy_file(file, aside / file.relative_to(self._folders.ingest), link=True)
            aside.rename(self._held)
        used = "What was read from them before is used."
        return Followed(plan, f"{remark} {used}" if remark else "", refusal and f"{refusal} {used}")

    def _ingested(self) -> Path:
        return self._held if self._held.exists() else self._folders.ingest

    def _is_all_there(self, entry: CaptureEntry) -> bool:
        try:
            places = get_task(entry.task).places(entry.signals)
            return all(find_takes(place, self._workspace.home) for place in places)
        except AudioError:
            return False

    def _is_lost(self, before: IngestPlan, plan: IngestPlan) -> bool:
        """Whether any file that was ingested is neither where it was nor among the new ones."""
        present, task = set(plan.files.values()), get_task(before.task)
        with suppress(AmpfitError):
            signals = parse(task.signals, before.signals, self._name)
            present |= set(self._known.fingerprints(task.files(signals, self._workspace.home)).values())
        return not present >= set(before.files.values())
