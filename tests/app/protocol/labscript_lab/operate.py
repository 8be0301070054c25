"""Starts the server and the real BLACS, and presses its buttons. Only `test_blacs.py` runs this, in its namespaces."""

import json
import os
import runpy
import socket
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path

HOME = Path.home()
SHOT = HOME / "shot.h5"


def wait_for(what, condition):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.02)


def calls():
    return (HOME / "calls").read_text().splitlines()


def make_profile():
    import labscript_profile.create

    assert labscript_profile.LABSCRIPT_SUITE_PROFILE == HOME / "labscript-suite"
    labscript_profile.create.create_profile()
    path = labscript_profile.default_labconfig_path()
    settings = {"user_devices": "user_devices, rydlab_labscript", "connection_table_h5": HOME / "table.h5"}
    settings |= {"connection_table_py": HOME / "shot.py", "zlock": "127.0.0.1", "shared_drive": HOME}
    lines = path.read_text().splitlines()
    for name, value in settings.items():
        lines[[line.partition(" =")[0] for line in lines].index(name)] = f"{name} = {value}"
    path.write_text("\n".join(lines))


def operate():
    wait_for("BLACS starts", lambda: hasattr(sys.modules["__main__"], "execute_program"))
    from labscript_utils.ls_zprocess import zmq_get
    from qtutils import inmain

    blacs = sys.modules["__main__"].app
    queue, tab = blacs.queue, blacs.tablist["microwaves"]

    def send():
        assert "successfully" in zmq_get(42517, "127.0.0.1", str(SHOT), timeout=200)

    def error():
        return inmain(lambda: tab.error_message).replace("&nbsp;", " ")

    def go_on():
        inmain(tab.hide_error)
        inmain(blacs.ui.queue_pause_button.click)

    # The operator aborts the first file, once its AWG is armed.
    (HOME / "hold").touch()
    send()
    wait_for("arming", calls)
    inmain(blacs.ui.queue_abort_button.click)
    wait_for("the abort", lambda: queue.get_status() in ("Aborted", "Idle"))
    (HOME / "hold").unlink()
    wait_for("disarming", lambda: len(calls()) == 2)

    # The AWG fails in the second.
    (HOME / "fail").touch()
    send()
    wait_for("the failure", lambda: queue.manager_paused and len(calls()) == 4)
    assert "the AWG does not answer" in error(), error()
    (HOME / "fail").unlink()

    # Then the file is repeated until the run is over.
    inmain(blacs.ui.queue_repeat_button.click)
    go_on()
    wait_for("the end", lambda: queue.manager_paused and error())
    assert "the rydlab run is finished" in error(), error()


def operate_and_exit():
    """As the first process of its namespace, this takes the server and labscript's daemons with it."""
    try:
        operate()
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    if os.getpid() != 1 or [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("labscript listens on all interfaces, so it runs only in namespaces with nothing but loopback")
    server = subprocess.Popen(json.loads(sys.argv.pop()), stdout=subprocess.PIPE)
    (HOME / "calls").touch()
    make_profile()
    subprocess.run([sys.executable, "shot.py", SHOT], check=True)
    (HOME / "table.h5").write_bytes(SHOT.read_bytes())
    assert server.stdout.readline().startswith(b"Serving")
    # `runpy` lends BLACS the name of this module, and leaves this one's globals alone.
    threading.Thread(target=operate_and_exit, daemon=True).start()
    runpy.run_module("blacs", run_name="__main__", alter_sys=True)
