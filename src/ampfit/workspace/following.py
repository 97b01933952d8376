"""What happens to a capture when its recordings go away, or others take their place.

What was ingested may be the only record of a device, and DVC deletes it before it runs the stage again. So
the stage gets a new plan only once the new recordings are known to be usable.
"""

import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ampfit.audio.files import read_info
from ampfit.capture.knobs.takes import table_path
from ampfit.capture.pairing import find_takes
from ampfit.config.base import parse
from ampfit.config.project import CaptureSettings
from ampfit.errors import AmpfitError, AudioError, ConfigError
from ampfit.files import move
from ampfit.formats import READER_REVISION
from ampfit.tasks.device.task import CAPTURES
from ampfit.tasks.task import DEVICE, SOURCES, TABLE, DataFolders, get_source
from ampfit.workspace import earlier
from ampfit.workspace.fingerprints import (
    KnownFiles,
    file_fingerprint,
    files_under,
    read_note,
    value_fingerprint,
    write_note,
)
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.outputs import copy_file, new_kept_folder
from ampfit.workspace.params import CaptureEntry
from ampfit.workspace.plans import IngestPlan, read_plan, write_plan
from ampfit.workspace.records import current_data_hash
from ampfit.workspace.stages import revision_text, tell

_OTHERS = "If you renamed it, its audio is under the old name. `dvc repro --keep-going` runs the others."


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
        self._folders, self._held = workspace.data_folders(name), earlier.held_data(workspace, name)
        # build/ may be deleted, so a note has the plan too, and the takes that this device began with.
        self._note = workspace.private("captures", name, "capture.json")
        note, self._before = read_note(self._note), None
        with suppress(AmpfitError):
            self._before = parse(IngestPlan, note.get("plan"), name)
        with suppress(AmpfitError):
            self._before = read_plan(workspace.resolved("ingest", name), IngestPlan)
        files = self._before.files if self._before else {}
        self._first = note["first"] if files and note.get("plan", {}).get("files") == files else files
        runs = (
            *workspace.built("train", name).glob("*/run.json"),
            *workspace.private("last", name).glob("*"),
        )
        self.is_established = bool(runs or current_data_hash(workspace, name))

    def follow(self, entry: CaptureEntry, settings: CaptureSettings) -> Followed:
        """The plan that `configure` is to write."""
        if self._before and self._before.source != entry.source:
            if kept := self._audio():  # it may be the only copy
                raise ConfigError(
                    f"params.yaml: '{self._name}' was a {SOURCES[self._before.source].noun}, "
                    f"whose audio would be lost. Choose another name, or delete {shown(kept.ingest)}."
                )
            self._before = None
        followed = self._follow(entry, settings)
        self._remember(followed.plan)
        if followed.plan.ingest != settings.ingest:
            warning = "Warning: until they are read again, its new ingest settings have no effect."
            return replace(followed, remark=f"{followed.remark} {warning}".strip())
        return followed

    def _follow(self, entry: CaptureEntry, settings: CaptureSettings) -> Followed:
        before, name = self._before, self._name
        is_same_place = before is None or before.signals == entry.signals.model_dump(mode="json")
        try:
            plan = self._plan(entry, settings, self.fingerprints(entry))
        except AudioError as error:
            blank = self._plan(entry, settings, {})
            if not (before and before.files and is_same_place) and not (
                self.is_established and self._audio()
            ):
                return Followed(blank, f"Warning: '{name}' cannot be read: {error} {_OTHERS}")
            if is_same_place and not (self._is_all_there(entry) or self._is_table_edited(entry)):
                return self._hold(before or blank, f"Note: the recordings of '{name}' are not here.")
            return self._hold(before or blank, refusal=f"The recordings of '{name}' cannot be read: {error}")
        if before and self.is_established and plan != before:
            if is_same_place and set(plan.files.values()) < set(before.files.values()):
                typed = (
                    "--settings TABLE"
                    if entry.signals.settings
                    else "DRY WET" + " --knobs" * entry.signals.knobs
                )
                remedy = f"To train without them, run `ampfit fit {typed} --name {name}`."
                return self._hold(before, f"Note: some recordings of '{name}' are not here. {remedy}")
            if cut := self._cut_short(entry):
                return self._hold(before, f"Note: {shown(cut)} is cut short. Copy the recordings again.")
            try:
                self.accept(entry, settings)
            except AmpfitError as error:
                return self._hold(before, refusal=f"The recordings of '{name}' cannot be used: {error}")
        shutil.rmtree(self._held, ignore_errors=True)
        return Followed(plan)

    def fingerprints(self, entry: CaptureEntry) -> dict[str, str]:
        return self._known.fingerprints(get_source(entry.source).files(entry.signals, self._workspace.home))

    def is_as_ingested(self, entry: CaptureEntry) -> bool:
        now = entry.signals.model_dump(mode="json"), self.fingerprints(entry)
        return self._before is not None and (self._before.signals, self._before.files) == now

    def is_other_source(self, entry: CaptureEntry) -> bool:
        if not (self._before and self.is_established) or self.is_as_ingested(entry):
            return False
        is_known = bool(self._first) or CAPTURES.is_simulated(
            parse(CAPTURES.signals, self._before.signals, self._name)
        )
        return is_known and CAPTURES.is_other_source(self._first, self.fingerprints(entry))

    def accept(self, entry: CaptureEntry, settings: CaptureSettings, params: bytes = b"") -> None:
        """Check the recordings, keep what they replace, and write their plan. Or raise, and change nothing.

        `params` is params.yaml as it was, if `ampfit fit` has edited it.
        """
        workspace, name, before = self._workspace, self._name, self._before
        if cut := self._cut_short(entry):
            raise AudioError(
                f"{shown(cut)} is cut short, so it does not replace '{name}'. "
                "Copy it again, or choose another --name."
            )
        plan, audio = self._plan(entry, settings, self.fingerprints(entry)), self._audio()
        CAPTURES.prepare(entry.signals, settings, workspace.home, audio if plan == before else None)
        if not workspace.is_passing_copy:
            is_other, lost = self.is_other_source(entry), audio if self._is_lost(plan) else None
            said = [f"'{name}' has other recordings now, so its models are replaced."] if is_other else []
            if is_other:
                earlier.note_other_recordings(workspace, name)
            if is_other or lost:
                folder = earlier.new_capture_folder(workspace, name)
                (folder / "params.yaml").write_bytes(params or workspace.params.read_bytes())
                if lost:
                    CAPTURES.save_ingested(lost, folder)
                what = "audio, report and settings" if lost else "report and settings"
                said.append(f"The earlier {what} of '{name}' are kept in {shown(folder)}")
            elif before and before.files and _audio_of(plan.files) != _audio_of(before.files):
                print(f"'{name}' has other takes than before, so its models are trained again.")
            tell(workspace, said)
        self._remember(plan)
        write_plan(workspace.resolved("ingest", name), plan)

    def _remember(self, plan: IngestPlan) -> None:
        """Takes that are replaced one at a time are of another device once none of the first is left."""
        first = _audio_of(self._first)
        is_anew = first <= set(plan.files.values()) or CAPTURES.is_other_source(self._first, plan.files)
        note = {"plan": plan.model_dump(mode="json"), "first": plan.files if is_anew else self._first}
        if read_note(self._note) != note:
            write_note(self._note, note)

    def _plan(self, entry: CaptureEntry, settings: CaptureSettings, files: dict[str, str]) -> IngestPlan:
        source = get_source(entry.source)
        revisions, stage = {"ingest": source.revisions["ingest"]}, "ingest"
        if source.is_simulated(entry.signals):  # its chain may play a model file
            stage = "simulate"
            revisions |= {stage: source.revisions[stage], "reader": READER_REVISION if files else 1}
        return IngestPlan(
            capture=self._name,
            signals=entry.signals.model_dump(mode="json"),
            ingest=settings.ingest,
            files=files,
            code=revision_text(stage, revisions),
            source=entry.source,
        )

    def _hold(self, plan: IngestPlan, remark: str = "", refusal: str = "") -> Followed:
        """The plan stays as it is, whatever the settings and the revision are now."""
        if self._audio() == self._folders:
            shutil.rmtree(self._held, ignore_errors=True)
            aside = self._held.with_name(f".{self._name}.part")
            for file in files_under(self._folders.ingest):
                copy_file(file, aside / file.relative_to(self._folders.ingest), link=True)
            move(aside, self._held)
        elif self._held.exists() and not self._audio():
            damaged = move(self._held, new_kept_folder(self._workspace) / self._name)
            print(f"The audio that was held for '{self._name}' is damaged. It is now in {shown(damaged)}")
        used = "What was read from them before is used."
        return Followed(plan, f"{remark} {used}" if remark else "", refusal and f"{refusal} {used}")

    def _audio(self) -> DataFolders | None:
        """Where the ingested data is, if it is whole."""
        source = get_source(self._before.source if self._before else DEVICE)
        places = (replace(self._folders, ingest=self._held), self._folders)
        return next((folders for folders in places if source.is_ingested(folders)), None)

    def _cut_short(self, entry: CaptureEntry) -> Path | None:
        """A new file whose header promises more than it holds: a copy that is not complete."""
        files, known = get_source(entry.source).files(entry.signals, self._workspace.home), self._before
        for name, fingerprint in self._known.fingerprints(files).items():
            with suppress(AudioError):
                if not (known and fingerprint in known.files.values()) and read_info(files[name]).cut_short:
                    return files[name]
        return None

    def _is_all_there(self, entry: CaptureEntry) -> bool:
        try:
            places = get_source(entry.source).places(entry.signals, self._workspace.home)
            return all(find_takes(place, self._workspace.home) for place in places)
        except AudioError:
            return False

    def _is_table_edited(self, entry: CaptureEntry) -> bool:
        """Then a file that it names in vain was mistyped, and not archived."""
        if not (self._before and TABLE in self._before.files):
            return False
        table = table_path(entry.signals.settings, self._workspace.home)
        return table.is_file() and file_fingerprint(table) != self._before.files[TABLE]

    def _is_lost(self, plan: IngestPlan) -> bool:
        """Whether any file that was ingested is neither where it was nor among the new ones."""
        if not (before := self._before) or not before.files:
            return self._held.exists()
        present, source = set(plan.files.values()), get_source(before.source)
        with suppress(AmpfitError):
            signals = parse(source.signals, before.signals, self._name)
            present |= set(self._known.fingerprints(source.files(signals, self._workspace.home)).values())
        return not present >= _audio_of(before.files)


class Collection(Recordings):
    """A data set's. They are read again whenever they change, and held as read while they are away."""

    def fingerprints(self, entry: CaptureEntry) -> dict[str, str]:
        """One for all, since a plan has no room for thousands."""
        return {"all": value_fingerprint(super().fingerprints(entry))}

    def _follow(self, entry: CaptureEntry, settings: CaptureSettings) -> Followed:
        before, name = self._before, self._name
        try:
            plan = self._plan(entry, settings, self.fingerprints(entry))
        except AudioError as error:
            if not (before and self._audio()):
                return Followed(self._plan(entry, settings, {}), f"Warning: '{name}' cannot be read: {error}")
            if before.signals == entry.signals.model_dump(mode="json"):
                return self._hold(before, f"Note: the songs of '{name}' are not here.")
            return self._hold(before, refusal=f"The songs of '{name}' cannot be read: {error}")
        shutil.rmtree(self._held, ignore_errors=True)
        return Followed(plan)


def _audio_of(files: dict[str, str]) -> set[str]:
    return {fingerprint for name, fingerprint in files.items() if name != TABLE}


def follow(
    workspace: Workspace, name: str, entry: CaptureEntry, settings: CaptureSettings, known: KnownFiles
) -> Followed:
    kind = Collection if get_source(entry.source).is_collection else Recordings
    return kind(workspace, name, known).follow(entry, settings)
