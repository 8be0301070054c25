"""Who may look. Every request passes the `Guard` before `app` sees it."""

import hashlib
import ipaddress
import secrets
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response

from rydlab.inputs.errors import InputError

_COOKIE_DAYS = 30
_HEADERS = {
    # Even if a name did get into the page as markup, it could run nothing and load nothing.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "private, no-cache",
}


def check_host(host: str, *, has_token: bool) -> None:
    """Raises InputError unless it is safe to listen on this address."""
    if not (has_token or _is_loopback(host)):
        raise InputError(f"--host {host!r} is not 127.0.0.1, so it needs a token; add --token-file web.token")


class Guard:
    """With a token, it admits those who have it. Without, it admits those who ask for this computer itself."""

    def __init__(self, token: str | None) -> None:
        self._pass = None if token is None else _digest(token)
        # A browser shares its cookies between all the servers of one computer.
        self._cookie = f"rydlab-{_digest(self._pass or '')[:8]}"

    async def __call__(self, request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        response = self._own_answer(request) or await answer(request)
        response.headers.update(_HEADERS)
        return response

    def _own_answer(self, request: Request) -> Response | None:
        if request.method not in ("GET", "HEAD"):
            return PlainTextResponse("This page is read-only.", 405, {"Allow": "GET, HEAD"})
        if self._pass is None:
            # Another site can point its own name at 127.0.0.1, and then read this page in a visitor's browser.
            if _names_this_computer(request.headers.get("host", "")):
                return None
            return PlainTextResponse("Without a token, this page answers only to 127.0.0.1 and localhost.", 403)
        if self._admits(_digest(request.query_params.get("token", ""))):
            if request.scope["path"] != "/":
                return None
            welcome = RedirectResponse("./", 303)
            welcome.set_cookie(self._cookie, self._pass, max_age=_COOKIE_DAYS * 86400, httponly=True)
            return welcome
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._admits(request.cookies.get(self._cookie, "")) or self._admits(_digest(bearer)):
            return None
        return PlainTextResponse("This page needs its token. Open the whole link that `rydlab web` printed.", 401)

    def _admits(self, shown: str) -> bool:
        return self._pass is not None and secrets.compare_digest(shown.encode(), self._pass.encode())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _names_this_computer(host_header: str) -> bool:
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return False
    return name == "localhost" or _is_loopback(name)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
