import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Its runs are shown, and its subfolders'.")] = Path(),
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")] = 8650,
    host: Annotated[str, typer.Option(help="The address to listen on. Any other needs --token-file.")] = "127.0.0.1",
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the token that viewers need, and is made if missing.")
    ] = None,
) -> None:
    """Serve a read-only page with the live view, the state, the log and the history of a folder's runs."""
    from rydlab.inputs.errors import InputError
    from rydlab.web.access import check_host

    host = "127.0.0.1" if host == "localhost" else host
    check_host(host, has_token=token_file is not None)
    if not (folder := folder.expanduser()).is_dir():
        raise InputError(f"{folder}: is not a folder; name the one that holds the run files")

    from threadpoolctl import threadpool_limits

    from rydlab.protocol.gate import token_in
    from rydlab.protocol.serving import answering, listen, url_of
    from rydlab.web.app import build_app

    token = token_in(token_file.expanduser()) if token_file else None
    with listen(host, port) as listener, threadpool_limits(1), suppress(KeyboardInterrupt):
        app = build_app(folder, token)
        _give_way_to_runs()
        with answering(app, listener):
            link = f"{url_of(listener)}/" + (f"?token={quote(token, safe='')}" if token else "")
            print(f"Showing {folder} at {link}\nCtrl-C ends it.", flush=True)
            if host in ("0.0.0.0", "::"):
                print(f"On another computer, write this one's name in place of {host}.", flush=True)
            while True:
                time.sleep(3600)


def _give_way_to_runs() -> None:
    import psutil

    with suppress(psutil.AccessDenied):
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if sys.platform == "win32" else 10)
