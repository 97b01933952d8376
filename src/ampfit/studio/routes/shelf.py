"""The shelf, and the rigs and packs that are made from it."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from ampfit.errors import FormatError
from ampfit.files import temporary_path
from ampfit.formats.load import open_model_file
from ampfit.progress import Progress
from ampfit.report import wording
from ampfit.report.opening import gear_name
from ampfit.studio import uploads
from ampfit.studio.session import Current, Json, Session
from ampfit.studio.work import PACKS, Bake, Pack, Tidy
from ampfit.workspace import shelf
from ampfit.workspace.lock import WAITING
from ampfit.workspace.params import check_known

router = APIRouter()


class _Busy(Exception):
    pass


@router.get("/shelf")
def list_shelf(session: Current, search: str = "") -> Json:
    root = session.workspace.root
    return {
        "items": [_described(session, item) for item in shelf.list_shelf(root, search)],
        "packs": [session.link(file) for file in sorted((root / PACKS).glob("[!.]*.zip"))],
        "removed": [{"name": each.name, "kind": each.kind} for each in shelf.list_removed(root)],
    }


@router.put("/shelf")
async def add_model(request: Request, session: Current, name: str) -> Json:
    """It is alone in its folder, so it cannot be read as an ampfit model, which may hold code."""
    with temporary_path(session.workspace.private("studio")) as folder:
        file = await uploads.receive(request, folder, name)
        with uploads.kept_if_good(file):
            item = await run_in_threadpool(shelf.import_model, session.workspace.root, file)
    return _described(session, item)


@router.post("/shelf/tidy")
def tidy(session: Current, work: Tidy) -> Json:
    """At once, or after the training that is using the workspace."""

    def refuse_to_wait(progress: Progress) -> None:
        if progress.code == WAITING:
            raise _Busy

    try:
        work.run(session.workspace, refuse_to_wait)
    except _Busy:
        return {"job": session.queue.add(work).id}
    session.queue.forget_outdated(work)
    return {}


@router.get("/shelf/part")
def part_of_a_rig(session: Current, name: str) -> Json:
    item = shelf.find_item(session.workspace.root, name)
    if not item.source:
        raise FormatError(f"{name} has no finished model yet. Train it first.")
    return _described(session, item) | {"knobs": open_model_file(item.source).model.knobs}


@router.post("/bake")
def bake(session: Current, work: Bake) -> str:
    work.plan.rig(session.workspace)  # so that a fault is told now, and not after the queue
    return session.queue.add(work).id


@router.post("/pack")
def pack(session: Current, work: Pack) -> str:
    on_the_shelf = [item.name for item in shelf.list_shelf(session.workspace.root)]
    for name in work.items:  # a pack would take a path too
        check_known(name, on_the_shelf, "capture or imported model")
    return session.queue.add(work).id


def _described(session: Session, item: shelf.Item) -> Json:
    return {
        "name": item.name,
        "kind": item.kind,
        "date": item.date,
        "about": [*filter(None, [gear_name(item.gear), item.gear.get("knobs"), item.gear.get("notes")])],
        "verdict": item.verdict.removeprefix(item.model).strip(),
        "grade": item.grade,
        "esr": None if item.esr is None else wording.significant(item.esr, 2),
        "file": session.link(item.file) if item.file else None,
        "model": item.model,
        "is_playable": item.source is not None,
        "is_response": item.file is not None and item.file.suffix not in (".nam", ".aidax", ".json"),
    }
