"""Who may use the workbench. The data is confidential, and others may be logged in to the same machine."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard:
    """Let through only requests that hold the token, name this machine, and come from the workbench's own pages.

    The token arrives in the printed address, and then travels as a cookie. The `ticket` stands in for it once.
    """

    def __init__(self, application: ASGIApp, port: int, token: str, ticket: str | None = None) -> None:
        self._application = application
        self._hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}
        self._cookie = f"sdcaudit-{port}"
        self._token = token
        self._ticket = ticket

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        is_entering = self._is_local(request) and self._enters(request)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
                if is_entering:
                    headers.append("Set-Cookie", f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict")
            await send(message)

        if is_entering or (self._is_local(request) and self._is_from_own_page(request)):
            await self._application(scope, receive, send_with_headers)
        else:
            refusal = "This request was refused. Open the whole address that `sdcaudit app` printed, with its token."
            await PlainTextResponse(refusal, 403)(scope, receive, send_with_headers)

    def _is_local(self, request: Request) -> bool:
        """A foreign site can point its own name at this machine, but it cannot forge these two headers."""
        host = request.headers.get("host")
        return host in self._hosts and request.headers.get("origin", f"http://{host}") == f"http://{host}"

    def _enters(self, request: Request) -> bool:
        given = request.query_params.get("token", "") if request.method == "GET" else ""
        if self._ticket and _same(given, self._ticket):
            self._ticket = None
            return True
        return _same(given, self._token)

    def _is_from_own_page(self, request: Request) -> bool:
        """Browsers send the cookie for pages on other ports too, but they say so in Sec-Fetch-Site."""
        if request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return False
        if request.method not in ("GET", "HEAD") and "origin" not in request.headers:
            return False
        return _same(request.cookies.get(self._cookie, ""), self._token)


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(), secret.encode())
