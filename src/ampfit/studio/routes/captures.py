"""A new capture: its files, their check, and the start of its training."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import PurePath
from typing import Annotated

import numpy as np
import soundfile
from fastapi import APIRouter, Depends, Path, Request, Response

from ampfit.api import steps
from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture
from ampfit.capture.check import CheckSettings, check_capture
from ampfit.capture.record.signal import DEFAULT_SECONDS, FILE_LEVEL_DBFS, capture_signal
from ampfit.config.base import Settings
from ampfit.config.capture import IngestSettings
from ampfit.config.export import GearSettings
from ampfit.config.names import make_name
from ampfit.config.project import Signals
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import move, remove
from ampfit.formats.fields import USUAL_SAMPLE_RATE
from ampfit.studio import uploads
from ampfit.studio.drafts import Draft, Side, Table, sort_dropped
from ampfit.studio.session import Current, Json, Session
from ampfit.studio.words import for_the_page
from ampfit.studio.work import SIMULATED_AMP, Channels, Choices, Fit
from ampfit.workspace.editing import capture_name, stored_signals
from ampfit.workspace.params import read_params
from ampfit.workspace.publish import new_folder
from ampfit.workspace.shelf import list_shelf

router = APIRouter()
_DRAFT_PREFIX = "new-"
_WAVEFORM_POINTS = 500


class Dropped(Settings):
    paths: list[str]
    side: Side | None = None


class Reading(Settings):
    """How to take a draft's files. With a `table`, as one capture with knobs."""

    is_simulated: bool = False
    table: Table | None = None
    channels: Channels = Channels()


class Order(Reading):
    """Of several captures, `name` starts each name, and those at `left_out` are not trained."""

    name: str
    choices: Choices
    gear: GearSettings = GearSettings()
    left_out: tuple[int, ...] = ()


async def _draft(session: Current, draft_id: Annotated[str, Path(pattern=r"^[0-9a-f]{8}$")]) -> Draft:
    return Draft(session.recordings / f"{_DRAFT_PREFIX}{draft_id}")


Drafted = Annotated[Draft, Depends(_draft)]


@router.get("/signal")
def signal_to_reamp() -> Response:
    file, signal = io.BytesIO(), capture_signal(DEFAULT_SECONDS, USUAL_SAMPLE_RATE, FILE_LEVEL_DBFS)
    soundfile.write(file, signal, USUAL_SAMPLE_RATE, "PCM_24", format="WAV")
    return Response(file.getvalue(), media_type="audio/wav")


@router.post("/sort")
def sort(dropped: Dropped) -> list[tuple[Side, str] | None]:
    return sort_dropped(dropped.paths, dropped.side)


@router.get("/drafts/{draft_id}")
def describe(session: Current, draft: Drafted) -> Json:
    files = {side: [file.name for file in draft.files(side)] for side in ("dry", "wet", "table")}
    table, fault, captures = None, "", []
    try:
        table = draft.table()
    except AmpfitError as error:
        fault = for_the_page(str(error), draft.folder)
    with suppress(AmpfitError):
        captures = draft.captures(has_knobs=False)
    wet = str(draft.files("wet")[0]) if len(files["wet"]) == 1 else "my_amp"
    name = capture_name(session.workspace, Signals(dry=wet, wet=wet))
    if name.startswith(_DRAFT_PREFIX):  # the file is called wet.wav
        name = capture_name(session.workspace, Signals(dry="my_amp", wet="my_amp"))
    return {
        "files": files,
        "name": name,
        "captures": [PurePath(str(each.wet)).name for each in captures],
        "has_settings": table is not None,
        "table": table or draft.blank_table(),
        "table_fault": fault,
    }


@router.delete("/drafts/{draft_id}")
def discard(draft: Drafted) -> None:
    remove(draft.folder)


@router.put("/drafts/{draft_id}/{side}")
async def add_file(request: Request, draft: Drafted, side: Side, name: str) -> None:
    await uploads.receive(request, draft.folder / side, name, replace=True)
    if side == "table":
        remove(draft.settings_file)


@router.delete("/drafts/{draft_id}/{side}")
def take_out(draft: Drafted, side: Side, name: str, to: Side | None = None) -> None:
    draft.take_out(side, name, to)


@router.post("/drafts/{draft_id}/swap")
def swap(draft: Drafted) -> None:
    draft.swap()


@router.post("/drafts/{draft_id}/check")
def check(session: Current, draft: Drafted, reading: Reading, number: int = 0) -> Json:
    """Of the draft's capture with this `number`."""
    captures, read = _captures(draft, reading), list[Capture]()
    signals = captures[min(number, len(captures) - 1)]

    def ingest(settings: IngestSettings) -> Capture:
        read.append(steps.ingest(signals, settings, session.workspace.root))
        return read[0]

    settings = CheckSettings(ingest=IngestSettings(**reading.channels.model_dump()))
    checked = check_capture(ingest, settings, signals.has_knobs)
    return asdict(checked) | {
        "usable": checked.usable,
        "findings": [
            asdict(each) | {"message": for_the_page(each.message, draft.folder)} for each in checked.findings
        ],
        "waveforms": [waveform for capture in read for waveform in _waveforms(capture)],
    }


@router.post("/drafts/{draft_id}/train")
def train(session: Current, draft: Drafted, order: Order) -> list[str]:
    """Returns the jobs' ids."""
    name = make_name(order.name, "capture")
    common = {"choices": order.choices, "channels": order.channels, "gear": order.gear}
    if order.is_simulated:
        listed = read_params(session.workspace.params).data.get(name)
        _refuse_taken(session, [name] if listed and listed.signals != SIMULATED_AMP else [])
        return [session.queue.add(Fit(name=name, **common)).id]

    captures, workspace = _captures(draft, order), session.workspace
    names = [capture_name(workspace, each, name) for each in captures] if len(captures) > 1 else [name]
    _refuse_taken(session, names)
    kept = Draft(new_folder(session.recordings, name))
    for entry in list(draft.folder.iterdir()):
        move(entry, kept.folder / entry.name)
    remove(draft.folder)
    return [
        session.queue.add(Fit(name=own, recordings=stored_signals(signals, workspace), **common)).id
        for number, (own, signals) in enumerate(zip(names, kept.captures(bool(order.table)), strict=True))
        if number not in order.left_out
    ]


def _captures(draft: Draft, reading: Reading) -> list[Signals]:
    if reading.is_simulated:
        return [SIMULATED_AMP]
    if reading.table:
        draft.save_table(reading.table)
    return draft.captures(bool(reading.table))


def _refuse_taken(session: Session, names: list[str]) -> None:
    """`ampfit fit` would put the new recordings in the place of that capture's."""
    queued = [job.work.name for job in session.queue.jobs if job.work.kind == "fit" and job.is_active]
    shelved = [item.name for item in list_shelf(session.workspace.root)]
    taken = {name.casefold() for name in (*read_params(session.workspace.params).data, *shelved, *queued)}
    for name in names:
        if name.casefold() in taken:
            raise ConfigError(f"The name {name} is in use. Choose another name.")
        taken.add(name.casefold())


def _waveforms(capture: Capture) -> Iterator[Json]:
    for take in capture.takes:
        length = max(len(take.dry), len(take.wet), _WAVEFORM_POINTS)
        sides = {"dry": _peaks(take.dry, length), "wet": _peaks(take.wet, length)}
        yield {"name": take.name, "seconds": length / capture.sample_rate, **sides}


def _peaks(samples: Samples, length: int) -> list[float]:
    starts = np.arange(_WAVEFORM_POINTS) * length // _WAVEFORM_POINTS
    peaks = np.maximum.reduceat(np.abs(samples), starts[starts < len(samples)])
    return [float(f"{peak:.3g}") for peak in peaks]
