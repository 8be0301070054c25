"""The device in a connection table and an experiment script. It writes its triggers' times for `blacs_workers`."""

from typing import Any

from labscript import LabscriptError, TriggerableDevice, set_passed_properties


class Rydlab(TriggerableDevice):
    """Plays one of rydlab's shots for each trigger.

    Args:
        name, parent_device, connection: The digital line that triggers your AWG, as for any triggered device.
        player: Your class that drives the AWG and reads the detector, as "module:Class".
        token_file: The file that holds the server's token, on the computer that runs BLACS.
        url: Where `rydlab serve` answers.
        patience_s: How many seconds a shot file waits for a server that is away, before the queue pauses.
        stop_order: BLACS ends devices in this order. With 1, cameras have saved their pictures before they are read.
    """

    description = "rydlab"

    @set_passed_properties({"connection_table_properties": ["player", "token_file", "url", "patience_s"]})
    def __init__(
        self,
        name: str,
        parent_device: Any,
        connection: str,
        player: str,
        token_file: str,
        url: str = "http://127.0.0.1:8649",
        patience_s: float = 60.0,
        stop_order: int = 1,
        **options: Any,
    ) -> None:
        if not all(player.partition(":")):
            raise LabscriptError(f'{name}: player must have the form "module:Class", not {player!r}')
        super().__init__(name, parent_device, connection, stop_order=stop_order, **options)
        self.BLACS_connection = url
        self._triggers_s: list[float] = []

    def trigger(self, t: float, duration: float) -> None:
        """One shot at `t`, started by a pulse of this `duration`. Both are in seconds."""
        super().trigger(t, duration)
        self._triggers_s.append(t)

    def generate_code(self, hdf5_file: Any) -> None:
        super().generate_code(hdf5_file)
        self.init_device_group(hdf5_file).create_dataset("triggers_s", data=sorted(self._triggers_s), dtype=float)
