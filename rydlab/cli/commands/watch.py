import sys
from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import RunFileArgument


def command(
    run_file: RunFileArgument,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="F.png", help="Save the window and exit; needs no display.")
    ] = None,
) -> None:
    """Watch a run, read-only, before, while or after it is taken."""
    from rydlab.gui.startup import application, run_until_closed
    from rydlab.inputs.errors import InputError
    from rydlab.store import RunReader

    path, out = run_file.expanduser(), screenshot.expanduser() if screenshot else None
    if out and out.suffix.lower() != ".png":
        raise InputError(f"{out}: a screenshot's name must end in .png")
    if out and out.resolve() == path.resolve():
        raise InputError(f"{out}: is the run file itself; choose another name for the screenshot")
    if out and not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist")
    if exists := path.exists():
        RunReader(path)
    app = application(on_screen=out is None)
    if not exists:
        print(f"rydlab: warning: {path} does not exist yet", file=sys.stderr)

    from rydlab.gui.watch import WatchWindow, save_screenshot, show_fitted

    if out:
        save_screenshot(path, out)
        print(f"Screenshot: {out}")
        return
    window = WatchWindow(path)
    window.monitor.watch(path)
    show_fitted(window)
    run_until_closed(app)
