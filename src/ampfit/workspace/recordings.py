"""The ingest stage, and what happens to a capture when its recordings go away or others take their place.

What was ingested may be the only record of a device. So DVC leaves this stage's output in place (`persist`),
and the stage replaces it only with recordings that it has read and found usable.
"""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ampfit.audio.files import read_info
from ampfit.capture.capture import load_capture
from ampfit.capture.knobs.takes import table_path
from ampfit.capture.pairing import find_takes
from ampfit.config.base import Settings, parse
from ampfit.config.capture import IngestSettings
from ampfit.config.project import CaptureSettings
from ampfit.errors import AmpfitError, AudioError, ConfigError
from ampfit.files import move, read_document, remove, write_document
from ampfit.folders import RunFolders, shown
from ampfit.formats import READER_REVISION
from ampfit.progress import OnProgress, Progress
from ampfit.workspace import records
from ampfit.workspace.device import TABLE, save_takes
from ampfit.workspace.fingerprints import (
    KnownFiles,
    file_fingerprint,
    files_under,
    read_note,
    value_fingerprint,
    write_note,
)
from ampfit.workspace.layout import Workspace
from ampfit.workspace.params import CaptureEntry
from ampfit.workspace.plans import AlignPlan, IngestPlan, SplitPlan, read_plan
from ampfit.workspace.publish import copy_file, new_folder, publisher
from ampfit.workspace.tasks import DEVICE, LISTINGS

_FORMAT = "ampfit-ingested", 1
_KEPT_AUDIO = "What was read from them before is used."


class Ingested(Settings):
    """Stored beside the ingested audio. `plan` is what it was read from.

    `first` has the fingerprints of the capture's first takes: once none is left, it is another device.
    `refusal` says why newer recordings did not replace it, and makes `dvc repro` fail at its last stage.
    Audio that `is_adopted` was read by an earlier release. It stays until `ampfit fit` is asked to read it.
    """

    plan: IngestPlan
    first: dict[str, str]
    refusal: str = ""
    is_adopted: bool = False


def record_path(workspace: Workspace, name: str) -> Path:
    return workspace.built("ingest", f"{name}.json")


def outputs(workspace: Workspace, name: str) -> tuple[Path, Path]:
    return workspace.data_folders(name).ingest, record_path(workspace, name)


def read_ingested(workspace: Workspace, name: str) -> Ingested | None:
    with suppress(AmpfitError):
        return parse(Ingested, read_document(record_path(workspace, name), *_FORMAT).get("audio"), name)
    return None


def write_ingested(workspace: Workspace, record: Ingested) -> None:
    body = {"audio": record.model_dump(mode="json")}
    write_document(record_path(workspace, record.plan.capture), *_FORMAT, body)


def fresh_plan(name: str, entry: CaptureEntry, settings: IngestSettings, files: dict[str, str]) -> IngestPlan:
    task = LISTINGS[entry.listing].task
    revisions = {"ingest": task.revisions["ingest"]}
    if task.is_simulated(entry.signals):  # its chain may play a model file
        revisions |= {
            "simulate": task.revisions["simulate"],
            **({"reader": READER_REVISION} if files else {}),
        }
    signals = entry.signals.model_dump(mode="json")
    return IngestPlan(
        capture=name,
        listing=entry.listing,
        signals=signals,
        ingest=settings,
        files=files,
        revisions=revisions,
    )


def fingerprints(workspace: Workspace, entry: CaptureEntry, known: KnownFiles) -> dict[str, str]:
    """A data set has one for all its files, since a plan has no room for thousands."""
    files = known.fingerprints(LISTINGS[entry.listing].task.files(entry.signals, workspace.home))
    return files if entry.listing == DEVICE else {"all": value_fingerprint(files)}


def plan_ingest(
    workspace: Workspace,
    name: str,
    entry: CaptureEntry,
    settings: IngestSettings,
    known: KnownFiles,
    reread: bool,
) -> tuple[IngestPlan, str]:
    """The plan, and a remark. While recordings are away the plan stays as it was, unless `reread`."""
    record, fault = read_ingested(workspace, name), None
    if record and record.plan.listing != entry.listing and _is_whole(workspace, record):
        raise ConfigError(
            f"params.yaml: '{name}' was a {LISTINGS[record.plan.listing].noun}, whose audio would be lost. "
            f"Choose another name, or delete {shown(record_path(workspace, name))}."
        )
    try:
        plan = fresh_plan(name, entry, settings, fingerprints(workspace, entry, known))
    except AudioError as error:
        plan, fault = fresh_plan(name, entry, settings, {}), error
    if record and not reread and record.plan != plan and record.plan.signals == plan.signals:
        why = _why_missing(workspace, entry, record.plan, None if fault else plan)
        if why and _is_whole(workspace, record):
            ignored = " Until they are read again, new ingest settings have no effect."
            return record.plan, f"Note: {why} {_KEPT_AUDIO}{ignored * (record.plan.ingest != settings)}"
    if fault and not record:
        return plan, f"Warning: '{name}' cannot be read: {fault} `dvc repro --keep-going` runs the others."
    return plan, ""


def ingest(workspace: Workspace, plan: IngestPlan, on_progress: OnProgress) -> None:
    """The stage. If new recordings are unusable, the old audio stays and its record says why."""
    try:
        read_recordings(workspace, plan, on_progress)
    except AmpfitError as error:
        if not (record := _in_use(workspace, plan.capture)):
            raise
        refusal = f"The recordings of '{plan.capture}' cannot be used: {error} {_KEPT_AUDIO}"
        write_ingested(workspace, record.model_copy(update={"refusal": refusal}))


def read_recordings(
    workspace: Workspace, plan: IngestPlan, on_progress: OnProgress, params: bytes = b""
) -> None:
    """Read them, keep what they replace, and put them in its place. Or raise, and change nothing.

    `params` is params.yaml as it was, if `ampfit fit` has just edited it.
    """
    name, task, folders = plan.capture, LISTINGS[plan.listing].task, workspace.data_folders(plan.capture)
    record, before = read_ingested(workspace, name), _in_use(workspace, name)
    if record and record.plan == plan and not (params and record.is_adopted) and _is_whole(workspace, record):
        if record.refusal:
            write_ingested(workspace, record.model_copy(update={"refusal": ""}))
        return
    signals, aside = parse(task.signals, plan.signals, name), folders.ingest.with_name(f".{name}.part")
    try:
        remove(aside)
        task.ingest(name, signals, plan.ingest, workspace.home, aside, on_progress)
        if before and plan.listing == DEVICE:
            if cut := _cut_short(task.files(signals, workspace.home), plan, before.plan):
                raise AudioError(f"{shown(cut)} is cut short. Copy it again, or choose another name.")
            settings = CaptureSettings(
                align=read_plan(workspace.plan("align", name), AlignPlan).align,
                split=read_plan(workspace.plan("split", name), SplitPlan).split,
            )
            task.prepare(signals, settings, workspace.home, replace(folders, ingest=aside))
            if not workspace.is_temporary:
                _keep_what_is_replaced(workspace, before, plan, params, on_progress)
        remove(record_path(workspace, name))
        remove(folders.ingest)
        move(aside, folders.ingest)
    finally:
        remove(aside)
    # Takes that are replaced one at a time are of another device once none of the first is left.
    first = record.first if record else {}
    is_anew = _audio_of(first) <= _audio_of(plan.files) or _has_other_wet_takes(first, plan.files)
    write_ingested(workspace, Ingested(plan=plan, first=plan.files if is_anew else first))


def is_other_device(record: Ingested | None, signals: dict[str, Any], files: dict[str, str]) -> bool:
    if not record or (record.plan.signals, record.plan.files) == (signals, files):
        return False
    return _has_other_wet_takes(record.first, files)


def _keep_what_is_replaced(
    workspace: Workspace, before: Ingested, plan: IngestPlan, params: bytes, on_progress: OnProgress
) -> None:
    name, is_other, is_lost = (
        plan.capture,
        is_other_device(before, plan.signals, plan.files),
        _is_lost(workspace, before, plan),
    )
    if is_other or is_lost:
        folder = new_folder(workspace.earlier / name, f"{time.strftime('%Y-%m-%d')}_capture")
        (folder / "params.yaml").write_bytes(params or workspace.params.read_bytes())
        if (report := workspace.reports(name) / "index.html").is_file():
            copy_file(report, folder / "report.html")
        if is_lost:
            save_takes(load_capture(workspace.data_folders(name).ingest), folder)
        what = "audio, report and settings" if is_lost else "report and settings"
        on_progress(Progress("", f"The earlier {what} of '{name}' are kept in {shown(folder)}"))
    if is_other:
        on_progress(Progress("", f"'{name}' has other recordings now, so its models are replaced."))
        _retire_models(workspace, name, on_progress)
    elif before.plan.files and _audio_of(plan.files) != _audio_of(before.plan.files):
        on_progress(Progress("", f"'{name}' has other takes than before, so its models are trained again."))


def _retire_models(workspace: Workspace, name: str, on_progress: OnProgress) -> None:
    """Move the capture's models to earlier/, since they are of another device."""
    with publisher(workspace, on_progress) as published:
        for folder in workspace.private("training", name).glob("*/"):
            published.retire(name, folder.name)
        for file in files_under(workspace.reports(name)):
            published.withdraw(file)
    for stage in ("runs", "metrics", "reports"):
        remove(workspace.built(stage, name))
    runs = (*workspace.sweeps.glob(f"*/{name}/*/"), *(workspace.earlier / name).glob("*/"))
    hashes = {records.stored_info(RunFolders.inside(folder)).get("data_hash") for folder in runs}
    note = read_note(workspace.private("replaced.json"))
    note[name] = sorted(filter(None, {*note.get(name, ()), *hashes, records.data_hash(workspace, name)}))
    write_note(workspace.private("replaced.json"), note)


def _in_use(workspace: Workspace, name: str) -> Ingested | None:
    """The record of audio that is whole, and that passed the check."""
    record = read_ingested(workspace, name)
    was_usable = records.data_hash(workspace, name) or workspace.private("training", name).exists()
    return record if record and was_usable and _is_whole(workspace, record) else None


def _is_whole(workspace: Workspace, record: Ingested) -> bool:
    return LISTINGS[record.plan.listing].task.is_ingested(workspace.data_folders(record.plan.capture).ingest)


def _why_missing(
    workspace: Workspace, entry: CaptureEntry, before: IngestPlan, now: IngestPlan | None
) -> str:
    """Empty if the recordings have changed rather than gone. `now` is None if they cannot be listed."""
    name, task, signals = before.capture, LISTINGS[entry.listing].task, entry.signals
    if entry.listing != DEVICE:
        return "" if now else f"the songs of '{name}' are not here."
    if not now:
        is_here = _is_table_edited(workspace, entry, before) or _is_all_there(workspace, entry)
        return "" if is_here else f"the recordings of '{name}' are not here."
    if set(now.files.values()) < set(before.files.values()):
        typed = "--settings TABLE" if signals.settings else "DRY WET" + " --knobs" * signals.knobs
        remedy = f"To train without them, run `ampfit fit {typed} --name {name}`."
        return f"some recordings of '{name}' are not here. {remedy}"
    cut = _cut_short(task.files(signals, workspace.home), now, before)
    return f"{shown(cut)} is cut short. Copy the recordings again." if cut else ""


def _is_all_there(workspace: Workspace, entry: CaptureEntry) -> bool:
    with suppress(AudioError):
        places = LISTINGS[DEVICE].task.places(entry.signals, workspace.home)
        return all(find_takes(place, workspace.home) for place in places)
    return False


def _is_table_edited(workspace: Workspace, entry: CaptureEntry, before: IngestPlan) -> bool:
    """Then a missing file that it names was mistyped, and not archived."""
    table = table_path(entry.signals.settings, workspace.home) if TABLE in before.files else None
    return bool(table and table.is_file() and file_fingerprint(table) != before.files[TABLE])


def _cut_short(files: dict[str, Path], now: IngestPlan, before: IngestPlan) -> Path | None:
    """A new file whose header promises more than it holds: a copy that is not complete."""
    for name, fingerprint in now.files.items():
        with suppress(AudioError):
            if fingerprint not in before.files.values() and read_info(files[name]).cut_short:
                return files[name]
    return None


def _is_lost(workspace: Workspace, before: Ingested, now: IngestPlan) -> bool:
    """Whether any file that was ingested is neither where it was nor among the new ones."""
    present, task = set(now.files.values()), LISTINGS[DEVICE].task
    if not present >= _audio_of(before.plan.files):
        with suppress(AmpfitError):
            signals = parse(task.signals, before.plan.signals, now.capture)
            present |= set(map(file_fingerprint, task.files(signals, workspace.home).values()))
    return not present >= _audio_of(before.plan.files)


def _has_other_wet_takes(before: dict[str, str], after: dict[str, str]) -> bool:
    """The dry files say nothing, since one dry signal goes through many devices."""
    old, new = ({v for name, v in files.items() if name.startswith("wet/")} for files in (before, after))
    return old.isdisjoint(new)


def _audio_of(files: dict[str, str]) -> set[str]:
    return {fingerprint for name, fingerprint in files.items() if name != TABLE}
