"""What every request passes before `app` sees it: the token, and the limit on its size."""

import json
import os
import secrets
from pathlib import Path

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rydlab.inputs.errors import InputError

from .messages import STATUS, Cause

_SHORTEST_TOKEN = 16


class Gate:
    def __init__(self, app: ASGIApp, token: str, most_bytes: int) -> None:
        self._app, self._token, self._most_bytes = app, token.encode(), most_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        scheme, _, token = headers.get("authorization", "").partition(" ")
        if not (scheme.lower() == "bearer" and secrets.compare_digest(token.strip().encode(), self._token)):
            reason = "every request needs the header 'Authorization: Bearer TOKEN', with this server's token"
            return await refusal("token", reason, headers={"WWW-Authenticate": "Bearer"})(scope, receive, send)
        stated_bytes, body, is_whole = int(headers.get("content-length", 0)), bytearray(), False
        while not is_whole and max(stated_bytes, len(body)) <= self._most_bytes:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None
            body += message.get("body", b"")
            is_whole = not message.get("more_body")
        if max(stated_bytes, len(body)) > self._most_bytes:
            reason = f"a request may have {self._most_bytes / 1e6:g} MB; raise --max-mb, or lower --longest-block-s"
            return await refusal("oversized", reason)(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        # Every body is JSON, though curl and LabVIEW call it a form unless they are told.
        others = [header for header in scope["headers"] if header[0] != b"content-type"]
        return await self._app({**scope, "headers": [*others, (b"content-type", b"application/json")]}, replay, send)


def refusal(cause: Cause, reason: str, status: int | None = None, headers: dict[str, str] | None = None) -> Response:
    # In ASCII, since a reason may quote text that is not valid Unicode.
    body = json.dumps({"cause": cause, "reason": reason})
    return Response(body, status or STATUS[cause], headers, media_type="application/json")


def token_in(path: Path) -> str:
    """The token in this file. If there is no file, one is made that only its owner can read."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(secrets.token_hex(24))
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"{path}: cannot hold the token: {error.strerror or error}") from None
    if not (len(token) >= _SHORTEST_TOKEN and all("!" <= character <= "~" for character in token)):
        raise InputError(
            f"{path}: a token needs {_SHORTEST_TOKEN} or more ASCII characters and no space. "
            "Delete the file to have one made"
        )
    return token
