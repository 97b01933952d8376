"""The queue."""

from http import HTTPStatus
from typing import Literal

from fastapi import APIRouter, HTTPException

from ampfit.studio.session import Current, Json

router = APIRouter(prefix="/jobs")


@router.get("")
async def list_jobs(session: Current) -> list[Json]:
    jobs = [job.model_dump(mode="json") for job in session.queue.jobs]
    for made in (job["made"] for job in jobs):
        files = (session.workspace.root / name for name in made.get("files", ()))
        made["files"] = [session.link(file) for file in files if file.is_file()]
    return jobs


@router.post("/{job_id}/{action}")
def change_job(session: Current, job_id: str, action: Literal["stop", "carry_on", "forget"]) -> None:
    queue = session.queue
    if not (job := next((job for job in queue.jobs if job.id == job_id), None)):
        raise HTTPException(HTTPStatus.NOT_FOUND, "That job is no longer listed. Reload the page.")
    {"stop": queue.stop, "carry_on": queue.carry_on, "forget": queue.forget}[action](job)
