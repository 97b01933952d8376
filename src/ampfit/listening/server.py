"""Hosting a package, and checking and storing the answers to it."""

import json
import os
import socket
import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path, PurePosixPath
from socketserver import ThreadingTCPServer
from typing import Any

from ampfit.errors import AmpfitError, FormatError
from ampfit.listening.answers.responses import parse_answer, unblind
from ampfit.listening.answers.store import ANSWERS_FOLDER, store
from ampfit.listening.build.site import HostedSite, read_site
from ampfit.listening.key import load_key
from ampfit.progress import OnProgress, Progress, ignore

MOST_ANSWERS = 10_000  # in one run of the server
_WHERE = "the answer"

MOST_BODY_BYTES = 2**20
_PIECE_BYTES = 2**16
_MOST_CONNECTIONS = 400  # browsers open six each
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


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


class SurveyServer(ThreadingTCPServer):
    """Serves from memory, so no path reaches the disk and a retraining does not disturb a listener."""

    daemon_threads = True
    request_queue_size = 1024
    allow_reuse_address = os.name != "nt"  # on Windows it would let two servers share a port

    def __init__(self, site: HostedSite, collector: Collector, host: str, port: int) -> None:
        self.package, self.collector = site.package, collector
        self.files: Mapping[str, bytes] = site.files
        self._connections = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(timeout=5)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._connections.release()


def open_server(workspace: Path, host: str, port: int, on_progress: OnProgress = ignore) -> SurveyServer:
    """Bound and listening; call `serve_forever`. `on_progress` hears of each new answer."""
    site = read_site(workspace)
    collector = Collector(workspace, site.package, on_progress)
    try:
        return SurveyServer(site, collector, host or "127.0.0.1", port)
    except OSError as error:
        raise AmpfitError(
            f"cannot listen on {host} port {port} ({error.strerror}). Choose another --port or --host."
        ) from error


class _Handler(BaseHTTPRequestHandler):
    server: SurveyServer
    timeout = 60

    def handle(self) -> None:
        try:
            super().handle()
        except OSError:  # the listener went away
            self.close_connection = True

    def do_GET(self) -> None:
        name = self.path.partition("?")[0].removeprefix("/") or "index.html"
        if name in self.server.files:
            self._send(HTTPStatus.OK, self.server.files[name], _TYPES[PurePosixPath(name).suffix])
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "no such file")

    def do_HEAD(self) -> None:
        self.do_GET()

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (length.isascii() and length.isdigit() and len(length) < 16):
            return self._refuse(HTTPStatus.LENGTH_REQUIRED, "no Content-Length")
        if int(length) > MOST_BODY_BYTES:
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "too large for an answer")
            return self._discard(min(int(length), 16 * MOST_BODY_BYTES))
        body = self.rfile.read(int(length))
        if self.path != "/answers":
            return self._refuse(HTTPStatus.NOT_FOUND, "answers go to /answers")
        # Another site's page cannot send this type without a permission that is never given here.
        if self.headers.get_content_type() != "application/json":
            return self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "not application/json")
        try:
            listener = self.server.collector.receive(body)
        except FormatError as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except (CollectorFullError, OSError):
            return self._refuse(HTTPStatus.INSUFFICIENT_STORAGE, "the answer could not be stored")
        return self._send(HTTPStatus.OK, json.dumps({"stored": listener}).encode(), "application/json")

    def version_string(self) -> str:
        return "ampfit"

    def log_message(self, format: str, *args: Any) -> None:
        """Listeners are promised that nothing records who they are."""

    def _discard(self, length: int) -> None:
        """Closing on unread data resets the connection, and the sender would never see the refusal."""
        while length > 0 and (piece := self.rfile.read1(min(length, _PIECE_BYTES))):
            length -= len(piece)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, json.dumps({"error": reason}).encode(), "application/json")

    def _send(self, status: HTTPStatus, body: bytes, media_type: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-cache")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            # In pieces, since the timeout covers a whole write and a phone may be slow.
            for start in range(0, len(body), _PIECE_BYTES):
                self.wfile.write(body[start : start + _PIECE_BYTES])
