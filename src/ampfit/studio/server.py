"""The studio's server: the guard, the routes, the page, and the files that it has linked to."""

from http import HTTPStatus

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse

from ampfit.errors import AmpfitError, explained
from ampfit.folders import PACKAGE
from ampfit.serving import LOOPBACK, MEDIA_TYPES, Server, refusal
from ampfit.studio.guard import Guard, Token
from ampfit.studio.queue import Queue
from ampfit.studio.routes import captures, jobs, playing, results, shelf, songs
from ampfit.studio.session import Session
from ampfit.studio.words import for_the_page
from ampfit.studio.worker import UNEXPECTED
from ampfit.workspace.layout import Workspace

_REPORT = PACKAGE / "report" / "templates"
_PAGE = {
    file.name: file
    for file in (*(PACKAGE / "studio" / "page").iterdir(), _REPORT / "report.css", _REPORT / "charts.css")
    if file.suffix in MEDIA_TYPES
}
# A report or a practice page runs as a site of its own, which cannot read the token or use the network.
_SANDBOX = (
    "sandbox allow-scripts allow-downloads allow-modals; "
    "default-src 'unsafe-inline' 'wasm-unsafe-eval' data: blob:; frame-ancestors 'none'"
)


class Studio(Server):
    """`entrance` is the address to open."""

    def __init__(self, workspace: Workspace, port: int) -> None:
        super().__init__(LOOPBACK, port)
        self.session = self.app.state.session = Session(workspace, Queue(workspace), Token())
        self.entrance = f"{self.url}#token={self.session.token.text}"
        self.app.add_middleware(Guard, port=self.address[1], token=self.session.token)
        for kind in (AmpfitError, OSError, RequestValidationError, Exception):
            self.app.add_exception_handler(kind, _explain)
        for routes in (captures, jobs, playing, results, shelf, songs):
            self.app.include_router(routes.router, prefix="/api")
        self.app.add_route("/files/{token}/{name:path}", self._linked_file)
        self.app.add_route("/{name:path}", _page_file)

    def _linked_file(self, request: Request) -> Response:
        name, root = request.path_params["name"], self.session.workspace.root
        is_linked = self.session.token.for_file(name).matches(request.path_params["token"])
        if not (is_linked and (file := root / name).is_file() and file.resolve().is_relative_to(root)):
            return refusal(HTTPStatus.NOT_FOUND, "This link is out of date. Reload the studio's page.")
        if file.suffix == ".html":
            return FileResponse(file, headers={"Content-Security-Policy": _SANDBOX}, media_type="text/html")
        return FileResponse(file, media_type="application/octet-stream", filename=file.name)


def _page_file(request: Request) -> Response:
    if not (file := _PAGE.get(request.path_params["name"] or "index.html")):
        return refusal(HTTPStatus.NOT_FOUND, "no such file")
    return Response(file.read_bytes(), media_type=MEDIA_TYPES[file.suffix])


async def _explain(request: Request, error: Exception) -> Response:
    """In the command line's words."""
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return refusal(HTTPStatus.BAD_REQUEST, f"{first['loc'][-1]}: {first['msg']}.")
    try:
        with explained():
            raise error
    except AmpfitError as fault:
        root = request.app.state.session.workspace.root
        return refusal(HTTPStatus.BAD_REQUEST, for_the_page(str(fault), root))
    except Exception:
        return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, UNEXPECTED)
