"""Hosting a package, and checking and storing the answers to it."""

import threading
from http import HTTPStatus
from pathlib import Path, PurePosixPath

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from ampfit.errors import AmpfitError, FormatError
from ampfit.listening.answers.responses import parse_answer, unblind
from ampfit.listening.answers.store import ANSWERS_FOLDER, store
from ampfit.listening.build.site import HostedSite, read_site
from ampfit.listening.key import load_key
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.serving import LOOPBACK, MEDIA_TYPES, Server, body_pieces, refusal

MOST_ANSWERS = 10_000  # in one run of the server
MOST_BODY_BYTES = 2**20
_WHERE = "the answer"


class CollectorFullError(Exception):
    pass


class Collector:
    def __init__(
        self, workspace: Path, package: str, on_progress: OnProgress, most_answers: int = MOST_ANSWERS
    ) -> None:
        self._workspace, self._on_progress, self._most_answers = workspace, on_progress, most_answers
        self._keys = {package: load_key(workspace, package)}
        self._stored = 0
        self._lock = threading.Lock()
        self.folder = workspace / ANSWERS_FOLDER / package
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise AmpfitError(
                f"{self.folder}: cannot be made ({error.strerror}). Check its permissions."
            ) from error

    def receive(self, body: bytes) -> str:
        """Returns the listener's id, once their answer is on the disk."""
        answer = parse_answer(body.decode("utf-8-sig", errors="replace"), _WHERE)
        try:
            # A listener may have begun before the models were retrained and the server restarted.
            key = self._keys.get(answer.package) or load_key(self._workspace, answer.package)
        except FormatError:
            raise FormatError(f"{_WHERE}: names an unknown package.") from None
        unblind(answer, key, _WHERE)
        content = answer.model_dump_json(indent=1, exclude_defaults=True).encode()
        with self._lock:
            if self._stored >= self._most_answers:
                self._report("full", f"Refused an answer: {self._stored} are stored. Restart to take more.")
                raise CollectorFullError
            try:
                is_new = store(content, self.folder.with_name(key.package), answer.listener, ".json")
            except OSError as error:
                remedy = "The listener can retry or download it."
                self._report("not_stored", f"Could not store an answer ({error.strerror}). {remedy}")
                raise
            self._stored += is_new
            if is_new:
                self._report("stored", f"Stored answer {self._stored}, from listener {answer.listener}.")
        return answer.listener

    def _report(self, code: str, message: str) -> None:
        self._on_progress(Progress("survey", message, code))


class SurveyServer(Server):
    """Serves from memory, so no path reaches the disk and a retraining does not disturb a listener."""

    def __init__(self, site: HostedSite, collector: Collector, host: str, port: int) -> None:
        super().__init__(host, port)
        self.package, self.collector, self._files = site.package, collector, site.files
        self.app.add_route("/answers", self._answer, ["POST"])
        self.app.add_route("/{name:path}", self._file, ["GET", "POST"])

    async def _file(self, request: Request) -> Response:
        name = request.path_params["name"] or "index.html"
        if request.method == "POST" or name not in self._files:
            return refusal(HTTPStatus.NOT_FOUND, "no such file")
        return Response(self._files[name], media_type=MEDIA_TYPES[PurePosixPath(name).suffix])

    async def _answer(self, request: Request) -> Response:
        pieces = [piece async for piece in body_pieces(request, MOST_BODY_BYTES, "too large for an answer")]
        # Another site's page cannot send this type without a permission that is never given here.
        if request.headers.get("Content-Type", "").partition(";")[0].strip().lower() != "application/json":
            return refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "not application/json")
        try:
            return JSONResponse({"stored": await run_in_threadpool(self.collector.receive, b"".join(pieces))})
        except FormatError as error:
            return refusal(HTTPStatus.BAD_REQUEST, str(error))
        except (CollectorFullError, OSError):
            return refusal(HTTPStatus.INSUFFICIENT_STORAGE, "the answer could not be stored")


def open_server(workspace: Path, host: str, port: int, on_progress: OnProgress = ignore) -> SurveyServer:
    """Bound and listening; call `serve_forever`. `on_progress` hears of each new answer."""
    site = read_site(workspace)
    return SurveyServer(site, Collector(workspace, site.package, on_progress), host or LOOPBACK, port)
