"""The page's addresses. `access` stands before them, and all that they tell comes from the `shelf`."""

import json
import time
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from starlette.responses import PlainTextResponse

from rydlab.catalogue.entry import LIVE_STATES
from rydlab.inputs.errors import InputError

from .access import Guard
from .choices import Choices
from .reports import entry_report
from .shelf import NoSuchRun, Shelf

_STATIC = {"index.html": "text/html", "page.css": "text/css", "page.js": "text/javascript", "icon.svg": "image/svg+xml"}
_MOST_LISTED = 2000


def build_app(folder: Path, token: str | None = None) -> FastAPI:
    """Raises InputError if the folder cannot be listed."""
    shelf = Shelf(folder)
    shelf.entries()
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.middleware("http")(Guard(token))

    @app.exception_handler(InputError)
    def refuse(_: Request, error: InputError) -> Response:
        message = shelf.without_folder(str(error)).encode(errors="replace")
        return PlainTextResponse(message, 404 if isinstance(error, NoSuchRun) else 400)

    @app.get("/api/runs")
    def history(search: str = "", most: Annotated[int, Query(ge=1, le=_MOST_LISTED)] = 30) -> Response:
        everything, found = list(shelf.entries().values()), list(shelf.entries(search.strip()).values())
        live = [entry for entry in everything if entry.status in LIVE_STATES]
        # The run that was written last, since one that was resumed may be older than others.
        current = max(live or everything, key=lambda entry: entry.updated, default=None)
        rows = [entry_report(entry) for entry in found[:most]]
        return _json({"folder": shelf.folder.name, "current": current and current.name, "found": len(found)}, runs=rows)

    @app.get("/api/run")
    def state(name: str, request: Request, summary: bool = False) -> Response:
        entry = shelf.entry(name)
        report = entry_report(entry) | {"now_unix_s": time.time()}
        try:
            followed = shelf.followed(entry)
            report |= followed.report | ({"summary": shelf.summary(entry)} if summary else {})
            report["menus"] = Choices.of(dict(request.query_params)).menus(followed.run)
        except InputError as error:
            report["error"] = shelf.without_folder(str(error))
        return _json(report)

    @app.get("/api/figure.png")
    def figure(name: str, request: Request, narrow: bool = False) -> Response:
        drawn = shelf.figure(shelf.entry(name), Choices.of(dict(request.query_params)), is_narrow=narrow)
        if request.headers.get("if-none-match") == drawn.tag:
            return Response(status_code=304, headers={"ETag": drawn.tag})
        return Response(drawn.png, media_type="image/png", headers={"ETag": drawn.tag})

    @app.api_route("/", methods=["GET", "HEAD"])
    def page() -> Response:
        return static("index.html")

    @app.get("/{name}")
    def static(name: str) -> Response:
        if name not in _STATIC:
            return PlainTextResponse("There is no such page.", 404)
        return Response((files(__package__) / "static" / name).read_bytes(), media_type=_STATIC[name])

    return app


def _json(report: dict[str, Any], **more: Any) -> Response:
    # In ASCII, since a file's name need not be valid Unicode.
    return Response(json.dumps(report | more), media_type="application/json")
