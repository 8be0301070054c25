"""What BLACS calls around each shot file. It reads and writes that file, and leaves the rest to the `relay`."""

from pkgutil import resolve_name
from typing import Any

import labscript_utils.h5_lock  # noqa: F401  It fails if h5py is imported first.

# isort: split
import h5py
from blacs.tab_base_classes import Worker

from .client import Client
from .relay import Relay


class RydlabWorker(Worker):
    """BLACS gives it the arguments of `Rydlab` as attributes."""

    def init(self) -> None:
        self._relay = Relay(Client(self.url, self.token_file), resolve_name(self.player)(), self.patience_s)

    def program_manual(self, values: dict[str, Any]) -> dict[str, Any]:
        return {}

    def transition_to_buffered(self, device_name: str, h5file: str, values: Any, fresh: bool) -> dict[str, Any]:
        self._shot_file = h5file
        with h5py.File(h5file, "r") as file:
            triggers_s = file["devices"][device_name]["triggers_s"][:].tolist()
        self._relay.arm(triggers_s)
        return {}

    def transition_to_manual(self) -> bool:
        block_id, points = self._relay.finish(self._shot_file)
        with h5py.File(self._shot_file, "r+") as file:
            group = file.require_group(f"data/{self.device_name}")
            group.attrs["block"] = block_id
            group.create_dataset("points", data=points, dtype=int)
        return True

    def abort_buffered(self) -> bool:
        self._relay.abort()
        return True

    abort_transition_to_buffered = abort_buffered

    def shutdown(self) -> None:
        if hasattr(self, "_relay"):  # Not if the player could not be made.
            self._relay.abort()
