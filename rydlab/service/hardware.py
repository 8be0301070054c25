"""What a console needs to know of a station before it starts a run."""

from rydlab.station.classes import instrument_class
from rydlab.station.config import StationFile


def real_instruments(file: StationFile) -> list[str]:
    """Known without connecting. An emulator counts as real, since only its answers tell it apart."""
    return [name for name in file.config.instruments if not getattr(instrument_class(file, name), "simulated", False)]
