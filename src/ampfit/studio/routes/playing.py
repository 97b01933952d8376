"""A riff through a rig: what `ampfit render` would write."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import NonNegativeFloat, PositiveFloat

from ampfit.api.playing import synthesise
from ampfit.audio.files import check_finite, read_blocks, read_info
from ampfit.audio.signal import Samples
from ampfit.config.base import Settings
from ampfit.errors import AudioError
from ampfit.files import is_system_file
from ampfit.formats.fields import USUAL_SAMPLE_RATE
from ampfit.studio import uploads
from ampfit.studio.rigs import Plan
from ampfit.studio.session import Current
from ampfit.studio.sound import sound

router = APIRouter()
_RIFFS = "riffs"
_LONGEST_SECONDS = 60
_LEAD_IN_SECONDS = 0.2  # so that a stretch sounds as it does within the whole


class Hearing(Settings):
    """With no `riff`, a synthesised guitar. A short stretch is quick to play, for a knob that is turning."""

    plan: Plan
    riff: str = ""
    start_seconds: NonNegativeFloat = 0.0
    seconds: PositiveFloat = _LONGEST_SECONDS


@router.get("/riffs")
def list_riffs(session: Current) -> list[str]:
    files = filter(Path.is_file, (session.recordings / _RIFFS).glob("*"))
    return sorted(file.name for file in files if not is_system_file(file))


@router.put("/riffs")
async def add_riff(request: Request, session: Current, name: str) -> str:
    file = await uploads.receive(request, session.recordings / _RIFFS, name)
    with uploads.kept_if_good(file):
        await run_in_threadpool(_read, file)
    return file.name


@router.post("/hear")
def hear(session: Current, hearing: Hearing) -> Response:
    """Two tracks, the riff and the rig's answer. They go round to the start, as the player's loop does."""
    dry, rate = _read(uploads.file_in(session.recordings / _RIFFS, hearing.riff) if hearing.riff else None)
    lead_in, start = round(_LEAD_IN_SECONDS * rate), round(hearing.start_seconds * rate) % len(dry)
    length = min(round(hearing.seconds * rate), len(dry))
    stretch = dry.take(np.arange(start - lead_in, start + length), mode="wrap")
    rig = hearing.plan.rig(session.workspace)
    return sound([stretch[lead_in:], rig.play(stretch, rate)[lead_in:]], rate, start=start, notes=rig.notes)


@lru_cache(maxsize=4)
def _read(file: Path | None) -> tuple[Samples, int]:
    """Its start, and of several channels the loudest. No upload replaces a riff, so it can be cached."""
    if file is None:
        return synthesise(seconds=8, seed=5), USUAL_SAMPLE_RATE
    rate, blocks = read_info(file).sample_rate, []
    for block in read_blocks(file):
        check_finite(file, block)
        blocks.append(block)
        if sum(map(len, blocks)) >= _LONGEST_SECONDS * rate:
            break
    if not any(block.any() for block in blocks):
        raise AudioError(f"{file}: is silent. Record or export it again.")
    if sum(map(len, blocks)) <= rate:
        raise AudioError(
            f"{file}: is too short for a riff. If it is an impulse response, add it as a cabinet."
        )
    channels = np.concatenate(blocks)[: _LONGEST_SECONDS * rate].T
    return np.ascontiguousarray(channels[np.abs(channels).sum(axis=1).argmax()]), rate
