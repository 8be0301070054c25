"""The tables that say what the atoms are and where they sit."""

import itertools
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rydlab.inputs.tables import AnyCase, KeyProblem, Number, Table, Whole

MAX_AGGREGATE_ATOMS = 100
MAX_ENVIRONMENT_ATOMS = 400
MAX_REALISATIONS = 100_000


def _three_components(vector: Any) -> Any:
    if not isinstance(vector, list | tuple) or len(vector) not in (2, 3):
        raise ValueError("must be [x, y] or [x, y, z], with decimal points and no decimal commas")
    return (*vector, 0)[:3]


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not np.linalg.norm(vector):
        raise ValueError("has no direction")
    return vector


Vector = Annotated[tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...], BeforeValidator(_three_components)]
Coefficient = Annotated[Number, Field(ge=-1e12, le=1e12)]
Lifetime = Annotated[Number, Field(gt=0)]
Spread = Annotated[Number, Field(ge=0, le=1e3)]
Chance = Annotated[Number, Field(ge=0, le=1)]


def coinciding(positions_um: tuple[Vector, ...]) -> tuple[int, int] | None:
    """The first two atoms within a nanometre of each other."""
    points = np.array(positions_um)
    pairs = np.argwhere(np.triu(np.linalg.norm(points[:, None] - points, axis=-1) < 1e-3, k=1))
    return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None


class Aggregate(Table):
    positions_um: tuple[Vector, ...] = Field(min_length=1, max_length=MAX_AGGREGATE_ATOMS)
    axis: Annotated[Vector, AfterValidator(_not_zero)] = (0.0, 0.0, 1.0)
    c3_mhz_um3: Coefficient | None = None
    couplings_mhz: tuple[tuple[Coefficient, ...], ...] | None = None
    c6_ss_mhz_um6: Coefficient | None = None
    c6_sp_mhz_um6: Coefficient | None = None
    c6_pp_mhz_um6: Coefficient | None = None
    lifetime_us: Lifetime | None = None
    lifetime_s_us: Lifetime | None = None
    lifetime_p_us: Lifetime | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        atoms, couplings = len(self.positions_um), self.couplings_mhz
        if pair := coinciding(self.positions_um):
            raise KeyProblem(
                "positions_um", f"puts atoms {pair[0] + 1} and {pair[1] + 1} in the same place (are they in µm?)"
            )
        if couplings is None:
            if self.c3_mhz_um3 is None and atoms > 1:
                raise KeyProblem("c3_mhz_um3", "is missing; give it or couplings_mhz")
            return self
        if len(couplings) != atoms or any(len(row) != atoms for row in couplings):
            raise KeyProblem("couplings_mhz", f"must have {atoms} rows of {atoms} numbers, one for each atom")
        for n, m in itertools.combinations(range(atoms), 2):
            if abs(couplings[n][m] - couplings[m][n]) > 1e-9:
                raise KeyProblem(
                    "couplings_mhz",
                    f"is not symmetric: atoms {n + 1} and {m + 1} have {couplings[n][m]} and {couplings[m][n]}",
                )
        return self


class Environment(Table):
    positions_um: tuple[Vector, ...] = Field(max_length=MAX_ENVIRONMENT_ATOMS)
    c6_rs_mhz_um6: Coefficient
    c4_rp_mhz_um4: Coefficient | None = None
    c6_rp_mhz_um6: Coefficient | None = None
    decay_mhz: Annotated[Number, Field(gt=0, le=1e4)]
    model: Annotated[Literal["effective", "full"], AnyCase] = "effective"
    dephasing_scale: Annotated[Number, Field(ge=0, le=1e3)] = 1.0

    @model_validator(mode="after")
    def _scales_only_the_effective_model(self) -> Self:
        if self.model == "full" and self.dephasing_scale != 1:
            raise KeyProblem("dephasing_scale", 'needs model = "effective": the full model has no such term')
        return self

    @model_validator(mode="after")
    def _one_p_interaction(self) -> Self:
        if self.c4_rp_mhz_um4 is None and self.c6_rp_mhz_um6 is None:
            raise KeyProblem("c4_rp_mhz_um4", "is missing; give it or c6_rp_mhz_um6")
        if self.c4_rp_mhz_um4 is not None and self.c6_rp_mhz_um6 is not None:
            raise KeyProblem("c6_rp_mhz_um6", "cannot stand beside c4_rp_mhz_um4; give one of them")
        return self


class Disorder(Table):
    realisations: Annotated[Whole, Field(ge=1, le=MAX_REALISATIONS)]
    sigma_um: Spread
    directions: tuple[Vector, ...]
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 0


class Jitter(Table):
    sigma_um: Spread


class Loading(Table):
    """Chances, for each site and shot by itself."""

    aggregate: Chance = 1.0
    environment: Chance = 1.0
    rydberg: Chance = 1.0


class Noise(Table):
    """Standard deviations from shot to shot."""

    detuning_mhz: Spread = 0.0
    rabi_share: Chance = 0.0


def _for_three_axes(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) != 3:
        raise ValueError("must be one number, or three for x, y and z")
    return value if isinstance(value, list | tuple) else (value,) * 3


class Motion(Table):
    temperature_uk: Annotated[Number, Field(ge=0, le=1e5)]
    trap_khz: Annotated[tuple[Annotated[Number, Field(ge=1e-3, le=1e5)], ...], BeforeValidator(_for_three_axes)]
    mass_u: Annotated[Number, Field(ge=1, le=300)] | None = None
    released: bool = True
    quantum: bool = False
    levels: Annotated[Whole, Field(ge=2, le=1000)] | None = None

    @model_validator(mode="after")
    def _levels_are_quantum(self) -> Self:
        if self.levels and not self.quantum:
            raise KeyProblem("levels", "needs quantum = true: classical motion has no levels")
        return self
