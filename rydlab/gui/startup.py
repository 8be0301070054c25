"""Starting Qt, or saying what it lacks. Importing this needs no Qt."""

import ctypes
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rydlab.inputs.errors import InputError

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

_WITHOUT = "The other commands, and `rydlab watch F.h5 --screenshot F.png`, need no display"


def application(*, on_screen: bool = True) -> "QApplication":
    if sys.platform not in ("win32", "darwin"):
        if not on_screen:
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
        elif not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
            raise InputError(f"there is no display: neither DISPLAY nor WAYLAND_DISPLAY is set. {_WITHOUT}")
    try:
        from PySide6 import QtCore, QtWidgets
    except ImportError as error:
        raise InputError(
            f"Qt cannot be loaded: {error}. It needs the package PySide6-Essentials and, on Debian or Ubuntu, "
            "libegl1, libgl1, libglib2.0-0, libfontconfig1, libdbus-1-3 and libxkbcommon0. "
            "The other commands work without it"
        ) from None
    if isinstance(running := QtWidgets.QApplication.instance(), QtWidgets.QApplication):
        return running

    def exit_if_fatal(kind: QtCore.QtMsgType, _: Any, message: str) -> None:
        # Qt aborts the process when this returns, so no exception can be raised.
        if kind == QtCore.QtMsgType.QtFatalMsg:
            plugins = Path(QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath))
            print(
                f"rydlab: no window can be opened: {_cause(plugins, message)}. {_WITHOUT}", file=sys.stderr, flush=True
            )
            os._exit(2)

    QtCore.qInstallMessageHandler(exit_if_fatal)
    app = QtWidgets.QApplication(["rydlab"])
    if on_screen:
        QtCore.qInstallMessageHandler(None)
    app.setStyle("Fusion")
    return app


def run_until_closed(app: "QApplication") -> None:
    from pyqtgraph.util.garbage_collector import GarbageCollector

    from .workers import route_warnings

    # Qt's objects crash the process if a worker thread happens to collect them.
    collector = GarbageCollector(interval=2.0)
    route_warnings()
    # Qt's loop would swallow Ctrl-C. A run does not depend on this process.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    app.exec()
    collector.timer.stop()


def _cause(plugins: Path, message: str) -> str:
    display, xcb = os.environ.get("DISPLAY"), plugins / "platforms" / "libqxcb.so"
    if os.environ.get("QT_QPA_PLATFORM", "xcb") != "xcb" or not (display and xcb.exists()):
        return message.splitlines()[0].rstrip(".")
    try:
        ctypes.CDLL(str(xcb))
    except OSError as error:
        return (
            f"a system library is missing ({error}); on Debian or Ubuntu, install libxcb-cursor0, libxcb-icccm4, "
            "libxcb-keysyms1, libxcb-shape0 and libxkbcommon-x11-0"
        )
    return f"the display {display} does not answer"
