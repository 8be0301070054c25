"""The protocol's addresses. Each hands over to the `desk`; their names and docstrings go into the description."""

from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from . import messages
from .desk import Desk, Order
from .gate import Gate, refusal

_MEANINGS: dict[messages.Cause, str] = {
    "malformed": "The body is not JSON",
    "token": "The token is missing or wrong",
    "unknown": "No such address",
    "late": "That block is not asked for",
    "oversized": "The body is too large",
    "invalid": "The data do not fit",
    "failed": "The disk has failed",
}
_MOST_PROBLEMS = 5


def build_app(desk: Desk, token: str, most_bytes: int) -> FastAPI:
    refusals: dict[int | str, dict[str, Any]] = {
        messages.STATUS[cause]: {"model": messages.Refusal, "description": text} for cause, text in _MEANINGS.items()
    }
    app = FastAPI(
        title="rydlab",
        version="1",
        description="Ask for a block, play it, and submit what was seen. Any request may be repeated.",
        # These pages would load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=refusals,
        # Only describes the token. The gate checks it, before a body is read.
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys((messages.Refused, RequestValidationError, HTTPException), _refuse),
    )
    app.add_middleware(Gate, token=token, most_bytes=most_bytes)

    @app.get("/block")
    def next_block() -> messages.Offer:
        """The block to be played. It stays the same until it is submitted."""
        return desk.offer()

    @app.get("/blocks/{block_id}/table", response_model=list[messages.PulseRow])
    def pulse_table(block_id: str) -> list[dict[str, Any]]:
        """The block's pulses as flat rows, by point and then by time."""
        return desk.table(block_id)

    @app.post("/blocks/{block_id}/waveforms")
    def waveforms(block_id: str, sampling: messages.Sampling) -> messages.Waveforms:
        """The block's pulses as sampled segments for an AWG. It changes nothing."""
        return desk.waveforms(block_id, sampling)

    @app.post("/blocks/{block_id}")
    def submit(block_id: str, submission: messages.Submission) -> messages.Receipt:
        """Hand in what was seen. If no answer comes, send the same again: it counts once."""
        return desk.submit(block_id, submission)

    @app.get("/run")
    def status() -> messages.RunStatus:
        """Where the run stands. It changes nothing."""
        return desk.status()

    @app.post("/run/suspension")
    def suspend(suspension: messages.Suspension) -> messages.RunStatus:
        """Tell those who watch that the lab cannot play just now. The next block or submission lifts it."""
        return desk.suspend(suspension.reason)

    @app.post("/run/orders/{order}")
    def steer(order: Order) -> messages.RunStatus:
        """`pause` and `stop` wait for the block that is handed out; `pause-now` and `abort` drop it."""
        return desk.steer(order)

    return app


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, messages.Refused):
        return refusal(error.cause, str(error))
    if isinstance(error, HTTPException):
        if error.status_code == messages.STATUS["malformed"]:
            return refusal("malformed", "the body cannot be read as JSON in UTF-8")
        reason = f"there is no {request.method} at this address; GET /openapi.json lists what there is"
        return refusal("unknown", reason, error.status_code, dict(error.headers or {}))
    assert isinstance(error, RequestValidationError)
    problems = error.errors()[:_MOST_PROBLEMS]
    if (first := problems[0])["type"] == "json_invalid":
        return refusal("malformed", f"the body is not JSON: {first['ctx']['error']} at character {first['loc'][-1]}")
    named = [f"{'.'.join(map(str, one['loc'][1:] or one['loc']))[:80]}: {one['msg']}" for one in problems]
    return refusal("invalid", "; ".join(named))
