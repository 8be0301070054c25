"""Requests to `rydlab serve`, with nothing but the standard library. `relay` decides what to ask."""

import json
import time
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

_ANSWER_S, _RETRY_S = 60, 0.5


class Unreachable(ConnectionError):
    """The request may or may not have arrived. It is safe to send it again."""


class Refused(RuntimeError):
    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(f"rydlab refuses: {reason}")
        self.cause = cause


class Client:
    def __init__(self, url: str, token_file: str) -> None:
        self._url, self._token_file = url.rstrip("/"), Path(token_file).expanduser()
        # An institute's proxy must not see the token.
        self._opener = build_opener(ProxyHandler({}))

    def ask(self, address: str, body: dict[str, Any] | None = None, patience_s: float = 0) -> Any:
        """GET, or with a body POST. It tries again for `patience_s` before it raises `Unreachable`."""
        data = None if body is None else json.dumps(body, separators=(",", ":"), default=_plain).encode()
        token = self._token_file.read_text(encoding="utf-8-sig").strip()
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        deadline = time.monotonic() + patience_s
        while True:
            try:
                return self._answer(Request(self._url + address, data, headers))
            except (OSError, HTTPException, ValueError, KeyError) as error:
                if time.monotonic() >= deadline:
                    raise Unreachable(f"rydlab does not answer at {self._url}; is it serving? ({error})") from None
            time.sleep(_RETRY_S)

    def _answer(self, request: Request) -> Any:
        try:
            with self._opener.open(request, timeout=_ANSWER_S) as answer:
                return json.load(answer)
        except HTTPError as error:
            with error:
                if error.code >= 500:
                    raise
                refusal = json.load(error)
            raise Refused(refusal["cause"], refusal["reason"]) from None


def _plain(array: Any) -> Any:
    """As 0 and 1, occupancies take less than half the room."""
    return (array.astype("u1") if array.dtype == bool else array).tolist()
