"""Songs, and what has been made of each."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from ampfit.audio.files import read_info
from ampfit.files import is_system_file
from ampfit.songs.outputs import output_names
from ampfit.studio import uploads
from ampfit.studio.session import Current, Json
from ampfit.studio.work import PRACTICE, Song

router = APIRouter(prefix="/songs")


@router.get("")
def list_songs(session: Current) -> list[Json]:
    """Newest first. The commands may have written some."""
    folders = sorted((session.workspace.root / PRACTICE).glob("*/"), key=lambda path: -path.stat().st_mtime)
    return [
        {"name": folder.name, "files": list(map(session.link, files))}
        for folder in folders
        if (files := sorted(file for file in folder.iterdir() if file.is_file() and not is_system_file(file)))
    ]


@router.put("")
async def add_song(request: Request, session: Current, name: str) -> str:
    file = await uploads.receive(request, session.recordings / "songs", name)
    with uploads.kept_if_good(file):
        await run_in_threadpool(read_info, file)
    place = file.relative_to(session.workspace.root).as_posix()
    return session.queue.add(Song(name=output_names([file])[0].name, file=place)).id
