"""An experiment: the tables of its file, checked against each other. `program` compiles it for everyone else."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from rydlab.inputs.problems import validate
from rydlab.inputs.tables import KeyProblem, Table
from rydlab.inputs.toml_text import format_toml
from rydlab_drivers import Arrangement, EitLight
from rydlab_drivers.sample import Medium, Sample, Scene
from rydlab_drivers.sample import Motion as MotionOfMedium
from rydlab_sequences import PulseShape, PulseTrains

from .atoms import Aggregate, Disorder, Environment, Jitter, Loading, Motion, Noise, coinciding
from .card import experiment_card
from .changes import apply_changes
from .drive import Lasers, Pulses
from .levels import MASSES_U
from .program import Program
from .reference import ReferenceTable
from .scan import FOUR_PULSE_KEYS, MAX_MODULATED_REPETITIONS, Scan
from .states import States, with_states_resolved
from .steps import Sequence
from .sweep import Sweep
from .variants import check_values

# Keeps every sum of counts, dark counts included, within 64 bits.
MAX_ATOM_SHOTS = 10**16


class Experiment(Table):
    """The contents of an experiment file, checked. Its attributes are the file's tables and keys."""

    name: Annotated[str, Field(max_length=200, coerce_numbers_to_str=True)] = "experiment"
    states: States | None = None
    aggregate: Aggregate
    environment: Environment | None = None
    lasers: Lasers | None = None
    pulses: Pulses
    sequence: Sequence | None = None
    sweep: Sweep | None = None
    scan: Scan
    reference: ReferenceTable | None = None
    disorder: Disorder | None = None
    jitter: Jitter | None = None
    loading: Loading | None = None
    noise: Noise | None = None
    motion: Motion | None = None

    @model_validator(mode="before")
    @classmethod
    def _states_resolved(cls, tables: Any) -> Any:
        return with_states_resolved(tables)

    @model_validator(mode="after")
    def _compiles(self) -> Self:
        self._check_form()
        self.check_tables()
        if self.sequence or self.sweep or self.reference:
            check_values(self, self.program.slow.axes)
        return self

    def _check_form(self) -> None:
        """Pulses are written either as a `[sequence]` or as a four-pulse `[scan]`."""
        if self.sequence:
            given = [f"scan.{key}" for key in FOUR_PULSE_KEYS if getattr(self.scan, key) is not None]
            given += ["pulses.relative_areas"] * bool(self.pulses.relative_areas)
            given += ["scan.phase_cycle"] * (self.scan.phase_cycle == "18" and not given)
            if given:
                raise KeyProblem(given[0], "belongs to a four-pulse scan, and cannot stand beside a [sequence]")
            return
        for key in ("tau_us", "t_prime_us"):
            if getattr(self.scan, key) is None:
                raise KeyProblem(f"scan.{key}", "is missing")
        for key in ("rabi_mhz", "shape", "duration_ns"):
            if key not in self.pulses.model_fields_set or getattr(self.pulses, key) is None:
                raise KeyProblem(f"pulses.{key}", "is missing")
        if self.sweep and self.scan.until_snr:
            raise KeyProblem("scan.until_snr", "judges one spectrum, and cannot stand beside a [sweep]")

    def check_tables(self) -> None:
        """Raise `KeyProblem` where two tables contradict each other."""
        around = self.environment.positions_um if self.environment else ()
        if around and self.lasers is None:
            raise KeyProblem("lasers", "is missing; environment atoms need this table")
        if pair := coinciding(self.aggregate.positions_um + around):
            first, second = (
                f"aggregate atom {n + 1}" if n < self.atoms else f"environment atom {n - self.atoms + 1}" for n in pair
            )
            raise KeyProblem("environment.positions_um", f"puts {second} in the same place as {first}")
        if self.disorder and (not around or len(self.disorder.directions) != len(around)):
            raise KeyProblem(
                "disorder.directions", f"needs one direction for each environment atom; there are {len(around)}"
            )
        if self.motion and self.motion.quantum:
            if self.atoms != 2:
                raise KeyProblem("motion.quantum", f"needs exactly two aggregate atoms; there are {self.atoms}")
            if self.aggregate.couplings_mhz is not None:
                raise KeyProblem("motion.quantum", "needs a force, but aggregate.couplings_mhz ignores the distance")
        areas, pulse = self.pulses.relative_areas, self.scan.cycle().coincident if self.is_four_pulse else None
        if areas and pulse is not None and areas[pulse] != areas[pulse + 1]:
            raise KeyProblem(
                "pulses.relative_areas", f"must be equal for pulses {pulse + 1} and {pulse + 2} with this phase cycle"
            )
        if isinstance(self.scan.observable, int) and self.scan.observable >= self.atoms:
            raise KeyProblem("scan.observable", f"is no site of the aggregate, whose sites are 0 to {self.atoms - 1}")
        if self.scan.repetitions * self.scan.replicas * self.atoms * self.realisations > MAX_ATOM_SHOTS:
            raise KeyProblem(
                "scan.repetitions", f"times replicas, atoms and realisations is above the limit of {MAX_ATOM_SHOTS:g}"
            )

    def __hash__(self) -> int:
        # The sweep is a dictionary, which has no hash.
        return hash((self.name, self.aggregate, self.environment, self.pulses, self.sequence, self.scan))

    def __getstate__(self) -> dict[Any, Any]:
        # A worker process compiles the program sooner than it could unpickle it.
        return super().__getstate__() | {"__dict__": {name: getattr(self, name) for name in type(self).model_fields}}

    def _repr_html_(self) -> str:
        return experiment_card(self)

    @cached_property
    def program(self) -> Program:
        """The experiment compiled into axes and points."""
        return Program(self)

    @property
    def is_four_pulse(self) -> bool:
        """Whether its pulses are written as the delays of a `[scan]`, and not as a `[sequence]`."""
        return self.sequence is None

    @property
    def atoms(self) -> int:
        """In one aggregate."""
        return len(self.aggregate.positions_um)

    @property
    def realisations(self) -> int:
        return self.disorder.realisations if self.disorder else 1

    @property
    def passes(self) -> int:
        """Through the grid in each realisation. By default ten in all, of at least ten shots each.

        A run with a goal can end only after a pass, so it gets more. A modulated one gets so many that no pass, not
        even of an extension, has a second shot.
        """
        if self.scan.is_modulated:
            return MAX_MODULATED_REPETITIONS
        in_all = 50 if self.scan.until_snr else 10
        return self.scan.passes or max(1, min(-(-in_all // self.realisations), self.scan.repetitions // 10))

    @property
    def frequency_ghz(self) -> float:
        """What the microwave source is set to. If p lies below s, a positive detuning is a lower frequency."""
        return self.pulses.carrier_ghz + self.pulses.detuning_mhz / (-1000 if self.pulses.p_below_s else 1000)

    def with_changes(self, changes: Mapping[str, Any]) -> "Experiment":
        """A checked copy with `changes`, as in `{"pulses.rabi_mhz": 8}`. `None` removes a key. Raises InputError."""
        return validate(Experiment, apply_changes(self.to_dict(), changes), self.name)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def to_toml(self) -> str:
        """An experiment file, with every default written out."""
        return format_toml(self.to_dict())

    def trains(self, rows: ArrayLike | None = None) -> PulseTrains:
        """A four-pulse scan's pulses in these `rows` of its delay grid; by default in all. Any sweep is left out."""
        delays_us, pulses = self.scan.grid().delays_us(rows), self.pulses
        shape = PulseShape(pulses.shape, pulses.duration_ns or 0.0, pulses.rise_ns or 0.0, pulses.samples or ())
        cycle, rabi_mhz = self.scan.cycle(), (pulses.rabi_mhz or 0.0) * np.array(pulses.relative_areas or 1.0)
        if self.scan.second_drive:
            rabi_mhz = rabi_mhz * self.scan.second_drive.factors_by_set(cycle.sets)
        return PulseTrains(shape, delays_us, cycle.phases_rad, rabi_mhz)

    def light(self) -> EitLight:
        return EitLight(**self.lasers.model_dump()) if self.lasers else EitLight()

    def arrangement(self, realisation: int | None = None) -> Arrangement:
        """The trap positions of one `realisation` of the disorder, from 0; by default, without disorder."""
        around_um = np.reshape(self.environment.positions_um if self.environment else [], (-1, 3)).astype(float)
        if self.disorder and realisation is not None:
            rng = np.random.default_rng([self.disorder.seed, realisation])
            directions = np.array(self.disorder.directions)
            lengths = np.linalg.norm(directions, axis=1, keepdims=True)
            shifts_um = self.disorder.sigma_um * rng.standard_normal((len(around_um), 1))
            around_um = around_um + shifts_um * directions / np.where(lengths > 0, lengths, 1)
        return Arrangement(np.array(self.aggregate.positions_um, dtype=float), around_um)

    def sample(self) -> Sample:
        """The atoms that a simulated lab is filled with."""
        keys = self.aggregate.model_dump(exclude={"positions_um"}, exclude_none=True)
        if self.environment:
            keys |= self.environment.model_dump(exclude={"positions_um"}, exclude_none=True)
        if self.jitter:
            keys["jitter_um"] = self.jitter.sigma_um
        if loading := self.loading:
            keys |= {"aggregate_filling": loading.aggregate, "environment_filling": loading.environment}
            keys["rydberg_share"] = loading.rydberg
        if self.noise:
            keys |= {"detuning_noise_mhz": self.noise.detuning_mhz, "rabi_noise_share": self.noise.rabi_share}
        if self.motion:
            mass_u = self.motion.mass_u or MASSES_U[self.states.species if self.states else "Rb87"]
            longest_us = float(self.program.durations_us.max()) if self.motion.quantum else 0.0
            written = self.motion.model_dump(exclude={"mass_u"})
            keys["motion"] = MotionOfMedium(**written, mass_u=mass_u, longest_us=longest_us)
        return Sample(Medium(**keys), self.pulses.carrier_ghz, self.scan.replicas, bool(self.pulses.p_below_s))

    def scene(self, realisation: int | None = None) -> Scene:
        """What the atoms of one `realisation` meet when every instrument does as it is told."""
        return Scene(self.sample().medium, self.arrangement(realisation), self.light(), self.pulses.detuning_mhz)
