"""What every route is given: the workspace, the queue, and a way to link to the workspace's files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias
from urllib.parse import quote

from fastapi import Depends, Request

from ampfit.studio.guard import Token
from ampfit.studio.queue import Queue
from ampfit.workspace.layout import Workspace

Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Session:
    workspace: Workspace
    queue: Queue
    token: Token

    @property
    def recordings(self) -> Path:
        return self.workspace.root / "recordings"

    def link(self, file: Path) -> Json:
        name = file.relative_to(self.workspace.root).as_posix()
        return {"name": file.name, "url": f"/files/{self.token.for_file(name).text}/{quote(name)}"}


async def _of(request: Request) -> Session:
    session: Session = request.app.state.session
    return session


Current = Annotated[Session, Depends(_of)]
