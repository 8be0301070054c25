"""What the routines share: each of their scans is an ordinary `[sequence]` experiment, taken as a run and kept.

`atoms` chooses the traps, and the routines fit the counts that come back from the run file.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rydlab.acquisition.capacity import Capacity
from rydlab.acquisition.control import RunControl
from rydlab.acquisition.limits import check_limits, playback_of
from rydlab.acquisition.runs import record
from rydlab.experiment import Experiment, load_experiment
from rydlab.inputs.errors import RunFailed
from rydlab.station.adjustment import parameter
from rydlab.station.connected import Station
from rydlab.store import RunReader
from rydlab_drivers import Arrangement, LimitError, Readout
from rydlab_sequences.passes import one_digit

from .atoms import Atoms, EmptiedTraps
from .fitting import Real

VISITS = 5
"""To each point. Their scatter gives the errors."""
_STRONGEST_MHZ = 20.0
_MOST_ATOMS_IN_HISTOGRAMS = 12
_NO_LIGHT = {"probe_rabi_mhz": 0, "coupling_rabi_mhz": 0}

Steps = list[dict[str, Any]]
OnScan = Callable[[Path], RunControl | None]


class Scans:
    """Takes the runs of one calibration. The lasers stay off, so environment atoms do nothing.

    Frequencies and phases are the source's. A lone atom's counts do not tell whether p lies above or below s, so no
    scan says `p_below_s`, and an offset is always one of the source's frequency.
    """

    def __init__(
        self,
        station: Station,
        experiment: Experiment,
        shots: int,
        seed: int,
        prefix: Path,
        *,
        progress: bool,
        on_scan: OnScan | None = None,
    ) -> None:
        self.station, self.experiment, self.shots = station, experiment, shots
        self.readout: Readout = getattr(station.counter, "readout", None) or Readout()
        self.atoms = Atoms(station, experiment)
        self.taken: list[Path] = []
        """The run files so far. Their names begin with `prefix`."""
        self._rng, self._prefix, self._progress = np.random.default_rng(seed), prefix, progress
        self._on_scan = on_scan

    def check(self, *, needs_lone_atoms: bool) -> None:
        """Raise `InputError` if no routine could run, before anything is switched on."""
        arrangement = self.atoms.apart(1) if needs_lone_atoms else self.atoms.any()
        steps = [{"pulse_ns": self.on_clock_ns(100), "rabi_mhz": self.strongest_mhz()}]
        check_limits(self.station, self._experiment("check", steps, arrangement).program, 1)

    def strongest_mhz(self) -> float:
        """A Rabi frequency near an experiment's peak field, or what the AWG can give."""
        for rabi_mhz in (_STRONGEST_MHZ * 0.7 ** np.arange(20)).tolist():
            steps = [{"pulse_ns": self.on_clock_ns(1000), "rabi_mhz": rabi_mhz}]
            pulses = self._experiment("check", steps, self.experiment.arrangement()).program.pulses([0])
            try:
                self.station.awg.check(playback_of(self.station, pulses, 1))
            except LimitError as error:
                refusal = error
            else:
                return float(rabi_mhz)
        raise refusal

    def on_clock_ns(self, time_ns: float) -> float:
        """The next time that the AWG can play."""
        rate = parameter(self.station.awg, "sample_rate_gsps")
        clock_ns = getattr(self.station.awg.limits, "clock_ns", 0) or (1 / rate.get() if rate is not None else 1)
        return float(math.ceil(time_ns / clock_ns - 1e-9) * clock_ns)

    def pulse(self, turns: float, rabi_mhz: float) -> dict[str, Any]:
        """A square pulse that would turn an atom about this far at `rabi_mhz`. Its own is the variable `rabi_mhz`."""
        return {"pulse_ns": self.on_clock_ns(1000 * turns / rabi_mhz), "rabi_mhz": "rabi_mhz"}

    def shots_per_visit(self, effort: int = 1, visits: int = VISITS) -> int:
        return one_digit(min(effort * self.shots // visits, Capacity.of(self.station).most_shots))

    def take(
        self,
        name: str,
        steps: Steps,
        sweep: dict[str, Any],
        arrangement: Arrangement,
        *,
        effort: int = 1,
        visits: int = VISITS,
        **scan: Any,
    ) -> Real:
        """Counts per shot, (visits, *the sweep's axes, phase sets, 2), p gate first. `scan` holds keys of `[scan]`."""
        station = self.station
        if not len(arrangement.aggregate_um):
            # An experiment has at least one atom, so this run alone does not say where its traps were.
            station, arrangement = replace(station, traps=EmptiedTraps(station.traps)), self.atoms.apart(1)
        has_many_patterns = self.readout.is_camera and len(arrangement.aggregate_um) > _MOST_ATOMS_IN_HISTOGRAMS
        if self.readout.reports != "sums" and not has_many_patterns:
            scan["keep"] = "histograms"
        scan |= {"repetitions": visits * self.shots_per_visit(effort, visits), "passes": visits}
        experiment = self._experiment(name, steps, arrangement, sweep, scan)
        self._prefix.parent.mkdir(exist_ok=True)
        names = (f"{self._prefix.name}-{name}{f'-{number}' * (number > 1)}.h5" for number in itertools.count(1))
        path = next(path for path in map(self._prefix.with_name, names) if not path.exists())
        control = self._on_scan(path) if self._on_scan else None
        run = record(
            experiment, path, station, int(self._rng.integers(2**63)), progress=self._progress, control=control
        )
        self.taken.append(path)
        if run.status != "finished":
            raise RunFailed(f"{path}: was {run.status}, and so is the calibration")
        return _counts_by_visit(path, experiment, visits)

    def _experiment(
        self, name: str, steps: Steps, traps: Arrangement, sweep: Any = None, scan: dict[str, Any] | None = None
    ) -> Experiment:
        """The user's kind of atoms, without a table of couplings, which would ignore that the traps have moved."""
        usual = self.experiment
        aggregate = usual.aggregate.model_dump(mode="json", exclude_none=True, exclude={"couplings_mhz"})
        tables = {
            "name": f"calibration {name}",
            "aggregate": {"c3_mhz_um3": 0} | aggregate | {"positions_um": traps.aggregate_um.tolist()},
            "pulses": {"carrier_ghz": usual.pulses.carrier_ghz},
            "sequence": {"steps": steps},
            "scan": {"repetitions": 1, "replicas": usual.scan.replicas} | (scan or {}),
        }
        # Simulated traps must be as often empty, and the drive as noisy, as in the runs that are to be corrected.
        tables |= {key: table.model_dump() for key in ("loading", "noise") if (table := getattr(usual, key))}
        if usual.environment and len(traps.environment_um):
            environment = usual.environment.model_dump(mode="json", exclude_none=True)
            tables |= {
                "environment": environment | {"positions_um": traps.environment_um.tolist()},
                "lasers": _NO_LIGHT,
            }
        return load_experiment(tables | ({"sweep": sweep} if sweep else {}))


def _counts_by_visit(path: Path, experiment: Experiment, visits: int) -> Real:
    program = experiment.program
    counts, shots = np.zeros((visits, program.rows, program.sets, 2)), np.zeros((visits, program.rows), dtype=int)
    for block in RunReader(path).new_blocks():
        # In a lab with slow cycles, a visit is cut into several blocks.
        visit = shots[:, block.rows].sum(axis=0) * visits // experiment.scan.repetitions
        counts[visit, block.rows] += np.stack([block.p_counts, block.s_counts], axis=-1)
        shots[visit, block.rows] += block.shots
    return (counts / shots[..., None, None]).reshape(visits, *program.shape, program.sets, 2)
