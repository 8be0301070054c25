"""The tables that say what shines on the atoms."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rydlab.inputs.tables import AnyCase, KeyProblem, Number, Table
from rydlab_sequences.shapes import ShapeKind

Rabi = Annotated[Number, Field(ge=0, le=1e4)]
Detuning = Annotated[Number, Field(ge=-1e4, le=1e4)]
Factor = Annotated[Number, Field(ge=0, le=100)]
Nanoseconds = Annotated[Number, Field(gt=0, le=1e5)]
Shape = Annotated[ShapeKind, AnyCase]
Samples = Annotated[tuple[Annotated[Number, Field(ge=-1, le=1)], ...], Field(min_length=2, max_length=100_000)]


class Lasers(Table):
    probe_rabi_mhz: Rabi
    coupling_rabi_mhz: Rabi
    probe_detuning_mhz: Detuning = 0.0
    coupling_detuning_mhz: Detuning = 0.0


class Pulses(Table):
    """A four-pulse scan needs every key of its pulse. In a sequence they are the defaults of each step."""

    carrier_ghz: Annotated[Number, Field(gt=0, le=1e4)]
    p_below_s: bool | None = None
    rabi_mhz: Rabi | None = None
    relative_areas: Annotated[tuple[Factor, ...], Field(min_length=4, max_length=4)] | None = None
    detuning_mhz: Detuning = 0.0
    shape: Shape = "square"
    duration_ns: Nanoseconds | None = None
    rise_ns: Annotated[Number, Field(ge=0, le=1e5)] | None = None
    samples: Samples | None = None

    @model_validator(mode="after")
    def _tanh_rises(self) -> Self:
        if self.shape == "tanh" and not self.rise_ns:
            raise KeyProblem("rise_ns", "must be given, and greater than 0, for a tanh pulse")
        if (self.shape == "table") != bool(self.samples):
            raise KeyProblem("samples", 'and shape = "table" go together; give both or neither')
        return self
