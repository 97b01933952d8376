"""Hosting a package, and checking and storing the answers to it."""

import threading
from http import HTTPStatus
from pathlib import Path, PurePosixPath

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from ampfit.errors import FormatError
from ampfit.listening.answers.responses import parse_answer, unblind
from ampfit.listening.answers.store import ANSWERS_FOLDER, store
from ampfit.listening.build.site import built_key, hosted_files
from ampfit.listening.key import load_key
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.serving import LOOPBACK, MEDIA_TYPES, Server, body_pieces, refusal

MOST_ANSWERS = 10_000  # in one run of the server
MOST_BODY_BYTES = 2**20
_WHERE = "the answer"


class SurveyServer(Server):
    """Bound and listening; call `serve_forever`. `on_progress` is told of each new answer.

    It serves from memory, so no path reaches the disk and a retraining does not disturb a listener.
    """

    def __init__(self, workspace: Path, host: str, port: int, on_progress: OnProgress = ignore) -> None:
        key = built_key(workspace)
        self.package, self.folder = key.package, workspace / ANSWERS_FOLDER / key.package
        self.room = MOST_ANSWERS
        self._workspace, self._on_progress, self._files = workspace, on_progress, hosted_files(workspace, key)
        self._stored, self._lock = 0, threading.Lock()
        self.folder.mkdir(parents=True, exist_ok=True)  # fails now, and not at the first answer
        super().__init__(host or LOOPBACK, port)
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
            return await run_in_threadpool(self._receive, b"".join(pieces))
        except FormatError as error:
            return refusal(HTTPStatus.BAD_REQUEST, str(error))

    def _receive(self, body: bytes) -> Response:
        """The listener is thanked only once their answer is on the disk."""
        answer = parse_answer(body.decode("utf-8-sig", errors="replace"), _WHERE)
        try:
            # Any package will do: a listener may have begun before the models were retrained.
            key = load_key(self._workspace, answer.package)
        except FormatError:
            raise FormatError(f"{_WHERE}: names an unknown package.") from None
        unblind(answer, key, _WHERE)
        content = answer.model_dump_json(indent=1, exclude_defaults=True).encode()
        with self._lock:
            if self._stored >= self.room:
                return self._not_stored("full", f"{self._stored} are stored. Restart to take more.")
            try:
                is_new = store(content, self.folder.with_name(key.package), answer.listener, ".json")
            except OSError as error:
                return self._not_stored(
                    "not_stored", f"{error.strerror}. The listener can retry or download it."
                )
            if is_new:
                self._stored += 1
                message = f"Stored answer {self._stored}, from listener {answer.listener}."
                self._on_progress(Progress("survey", message, "stored"))
        return JSONResponse({"stored": answer.listener})

    def _not_stored(self, code: str, reason: str) -> Response:
        self._on_progress(Progress("survey", f"Could not store an answer: {reason}", code))
        return refusal(HTTPStatus.INSUFFICIENT_STORAGE, "the answer could not be stored")
