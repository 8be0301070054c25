"""What the console remembers between sittings, in one file beside the acquisition process's queue."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from rydlab.experiment import Experiment, load_experiment
from rydlab.inputs.errors import InputError
from rydlab.service.folder import write_private

_FILE = "console.json"


class Memory(BaseModel):
    form: dict[str, Any] | None = None
    """The last that had no mistake."""
    stations: list[str] = []
    station: str | None = None
    folder: str = ""
    pace_s: int | None = Field(None, ge=0, le=10**6)
    layout: dict[str, str] = {}
    """The window's and the splitters' states, as Qt saves them."""

    @classmethod
    def read(cls, folder: Path) -> "Memory":
        """A file that is missing or damaged is no reason not to start."""
        with suppress(OSError, ValueError):
            return cls.model_validate_json((folder / _FILE).read_bytes())
        return cls()

    def write(self, folder: Path) -> None:
        with suppress(OSError):
            write_private(folder / _FILE, self.model_dump_json())

    def experiment(self) -> Experiment:
        with suppress(InputError):
            return load_experiment(self.form or "dimer")
        return load_experiment("dimer")
