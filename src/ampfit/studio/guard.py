"""Keeps out every other site that is open in the same browser, also one on another port of this machine.

The token is no cookie, since a browser sends a cookie to every port of a host. The page gets it from the
address that the command prints, and sends it as a header.
"""

import hmac
import secrets
from dataclasses import dataclass, field
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ampfit.serving import LOOPBACK, refusal

TOKEN_HEADER = "X-Studio-Token"
NO_TOKEN = "Open the whole address that `ampfit studio` printed. It changes each time the studio starts."
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
}


@dataclass(frozen=True)
class Token:
    text: str = field(default_factory=lambda: secrets.token_urlsafe(18))

    def matches(self, given: str) -> bool:
        return hmac.compare_digest(given.encode(), self.text.encode())

    def for_file(self, name: str) -> "Token":
        """A link cannot carry a header. This token goes in its address, and opens that file alone."""
        return Token(hmac.new(self.text.encode(), name.encode(), "sha256").hexdigest()[:32])


class Guard:
    def __init__(self, app: ASGIApp, port: int, token: Token) -> None:
        self._app, self._token = app, token
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        app = self._answering(scope) if scope["type"] == "http" else self._app
        await app(scope, receive, send_with_headers)

    def _answering(self, scope: Scope) -> ASGIApp:
        headers = Headers(scope=scope)
        # A site can point its own name at 127.0.0.1, but cannot change the Host that the browser then sends.
        if (host := headers.get("Host")) not in self._hosts:
            return refusal(HTTPStatus.FORBIDDEN, "The studio answers only at the address that it printed.")
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            return refusal(HTTPStatus.FORBIDDEN, "The studio answers only its own page.")
        if scope["path"].startswith("/api/") and not self._token.matches(headers.get(TOKEN_HEADER, "")):
            return refusal(HTTPStatus.UNAUTHORIZED, NO_TOKEN)
        return self._app
