"""What the studio and the listening test share: FastAPI under uvicorn, on a socket that is already bound."""

import asyncio
import socket
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Self

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ampfit.errors import AmpfitError

LOOPBACK = "127.0.0.1"
# Not from `mimetypes`, which on Windows reads a registry that may call a script text/plain.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_PATIENCE_SECONDS = 60  # for the next piece of a request's body
_BACKLOG = 1024


class Server:
    """It listens from the start, so its address is known. Add routes to `app`, and call `serve_forever`."""

    def __init__(self, host: str, port: int) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family, backlog=_BACKLOG)
        except OSError as error:
            reason = str(error.strerror).partition(" (while")[0]
            raise AmpfitError(
                f"cannot listen on {host} port {port} ({reason}). Choose another --port."
            ) from error
        self.address: tuple[str, int] = self._socket.getsockname()[:2]
        # FastAPI's own pages about an API load their scripts from another host.
        self.app = FastAPI(openapi_url=None, redirect_slashes=False)
        self.app.exception_handler(HTTPException)(_refused)
        self._uvicorn = uvicorn.Server(
            uvicorn.Config(
                self.app,
                log_config=None,
                access_log=False,  # listeners are promised that nothing records who they are
                server_header=False,
                proxy_headers=False,
                headers=[("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-cache")],
                ws="none",
                timeout_graceful_shutdown=3,
            )
        )

    @property
    def url(self) -> str:
        host, port = self.address
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def serve_forever(self) -> None:
        """Until Ctrl-C, or until another thread calls `shutdown`."""
        self._uvicorn.run([self._socket])

    def shutdown(self) -> None:
        self._uvicorn.should_exit = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._socket.close()


def refusal(status: int, reason: str) -> JSONResponse:
    return JSONResponse({"error": reason}, status)


async def body_pieces(request: Request, most_bytes: int, too_large: str) -> AsyncIterator[bytes]:
    """The body as it arrives. One that states too great a length is refused unread."""
    if int(request.headers.get("Content-Length", 0)) > most_bytes:
        raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, too_large)
    pieces, size = request.stream(), 0
    try:
        while piece := await asyncio.wait_for(anext(pieces), _PATIENCE_SECONDS):
            if (size := size + len(piece)) > most_bytes:
                raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, too_large)
            yield piece
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, "It did not all arrive. Send it again.") from None


async def _refused(request: Request, error: HTTPException) -> JSONResponse:
    return refusal(error.status_code, error.detail)
