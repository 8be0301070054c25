"""A lab's own instruments, which note in `SENT` what they would send."""

import json

from qcodes.instrument import Instrument
from qcodes.validators import Ints, Numbers

from rydlab.station.config import SIMULATED_TYPES

SENT = []


class Source:
    multiplier = 1

    def __init__(self, name, address=None):
        self.name, self.on = name, False
        SENT.append("open")

    def check(self, frequency_ghz):
        pass

    def switch_on(self, frequency_ghz):
        self.on = True

    def switch_off(self):
        self.on = False
        SENT.append("off")

    def is_off(self):
        return not self.on


class Coils(Instrument):
    """Its supply rounds to a milliampere."""

    def __init__(self, name, address=None, table: dict[str, float] | None = None):
        super().__init__(name)
        self.address, self.table, self.amperes, self.broken = address, table, 0.25, False
        self.add_parameter("current_a", unit="A", get_cmd=self._get, set_cmd=self._set, vals=Numbers(-2, 2))
        self.add_parameter("turns", get_cmd=None, set_cmd=None, initial_value=3, vals=Ints(0, 9))
        self.add_parameter("blind", get_cmd=False, set_cmd=SENT.append)
        self.add_parameter("celsius", get_cmd=lambda: 21.5)

    def _get(self):
        if self.broken:
            raise TimeoutError("no answer")
        return self.amperes

    def _set(self, value):
        SENT.append(f"current {value}")
        self.amperes = round(value, 3)

    def get_idn(self):
        return {}


def tables_with(tables=None, **instruments):
    simulated = {role: {"type": kind} for role, kind in SIMULATED_TYPES.items()}
    return {"instruments": simulated | instruments, "recovery": {"settle_s": 0}} | (tables or {})


def station_with(path, tables=None, **instruments):
    path.write_text(json.dumps(tables_with(tables, **instruments), indent=1))
    return path
