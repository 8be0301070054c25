"""Exact results: the master equation without instruments or shot noise.

The experiment's program is cut into jobs, which this process or an executor solves with `rydlab_sim.core`.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial, reduce
from itertools import chain, tee
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.result import Exact
from rydlab.experiment import Experiment, ExperimentSource, Program, load_experiment
from rydlab.experiment.targets import plain_key
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab_sim.core import Solver, check_results

from .concerns import check_run
from .workers import Workers

Real = NDArray[np.float64]

# Fixed, so that the order of every sum, and so each last digit, is the same for any number of workers.
_SOLUTIONS_PER_JOB = 10
_NUMBERS_PER_PIECE, _NUMBERS_PER_JOB = 2**21, 2**18
_DENSE_CONFIGURATIONS = 256


class _Piece(NamedTuple):
    """Rows of one setting, summed over some realisations."""

    setting: int
    rows: NDArray[np.intp]
    realisations: range


def simulate(
    experiment: ExperimentSource, *, executor: Executor | None = None, workers: int | None = None, progress: bool = True
) -> Exact:
    """The exact result of every point of any experiment, averaged over the disorder realisations.

    `experiment` is an `Experiment`, a preset's name or a path. Realisations are shared among `workers` processes, by
    default one for each core once the work has taken a second, or an `executor`; so are the settings of a sweep. With
    `progress`, work that takes over two seconds reports on standard error.

    The result has `mean_p`; its `number_p`, `site_p` and `pattern_p` are computed when they are first read. Warns of
    what `rydlab plan` warns of. Raises `InputError` for too many atoms, and for a sweep of a station's parameter.
    """
    experiment = load_experiment(experiment)
    Workers(workers)
    if swept := experiment.program.station_parameters:
        raise InputError(
            f"{experiment.name}: simulate cannot know what station.{swept[0]} does to the atoms; take it out of the "
            "sweep, or run the experiment on a station"
        )
    check_run(experiment, simulated=True, noisy=False)
    # The caller may have shut the executor down by the time that a lazy result is wanted.
    later = partial(_solved, experiment, None, workers, progress)
    # Few users want the variance. With disorder it is worth taking along, as the work would be long to repeat.
    means, *variances = _solved(experiment, executor, workers, progress, "moments" if experiment.disorder else "mean")
    return Exact(
        experiment,
        means,
        variances[0] if variances else partial(_variances, later),
        partial(_outcomes, later),
        _readings(experiment),
    )


def _variances(solved: "partial[Real]") -> Real:
    return np.asarray(solved("moments")[1])


def _outcomes(solved: "partial[Real]", outcome: str) -> Real:
    probabilities = solved(outcome)
    return probabilities.clip(0, 1, out=probabilities).transpose(1, 2, 0)


def _solved(experiment: Experiment, executor: Executor | None, workers: int | None, show: bool, wanted: str) -> Real:
    """(numbers, rows, sets), where `wanted` is "mean", "moments", "number", "site" or "pattern"."""
    program, atoms = experiment.program, experiment.atoms
    numbers = {"mean": 1, "moments": 2, "number": atoms + 1, "site": atoms, "pattern": 2**atoms}[wanted]
    check_results(program.rows * program.sets, numbers)
    jobs, listed = tee(_jobs(program, numbers))
    total = np.zeros((numbers, program.rows, program.sets))
    result_bytes = 8 * min(total.size, _NUMBERS_PER_PIECE)
    with (
        Progress("Simulating", program.rows * program.realisations, show=show) as progress,
        Workers(workers, executor) as pool,
    ):
        sums = pool.map(partial(_sums, experiment, wanted), jobs, result_bytes)
        for piece, values in zip(chain.from_iterable(listed), chain.from_iterable(sums), strict=True):
            if len(piece.rows) < program.rows:
                total[:, piece.rows] += values
            else:
                total = values if piece.realisations.start == 0 else total + values
            progress.advance(len(piece.rows) * len(piece.realisations))
    if program.realisations > 1:
        total /= program.realisations
    return total


def _jobs(program: Program, numbers: int) -> Iterator[list[_Piece]]:
    job: list[_Piece] = []
    for setting, rows in program.parts():
        for part in np.array_split(
            rows, min(math.ceil(len(rows) * program.sets * numbers / _NUMBERS_PER_PIECE), len(rows))
        ):
            for start in range(0, program.realisations, _SOLUTIONS_PER_JOB):
                job.append(_Piece(setting, part, range(start, min(start + _SOLUTIONS_PER_JOB, program.realisations))))
                is_large = sum(len(piece.rows) for piece in job) * program.sets * numbers >= _NUMBERS_PER_JOB
                if is_large or sum(len(piece.realisations) for piece in job) >= _SOLUTIONS_PER_JOB:
                    yield job
                    job = []
    if job:
        yield job


def _sums(experiment: Experiment, wanted: str, job: list[_Piece]) -> list[Real]:
    return [_sum(experiment, wanted, piece) for piece in job]


def _sum(experiment: Experiment, wanted: str, piece: _Piece) -> Real:
    """(numbers, rows, sets), summed over the piece's realisations."""
    program = experiment.program
    # A plain grid is solved as trains anyway, so it need not be spelt out as a table.
    is_grid = experiment.is_four_pulse and not experiment.sweep
    pulses = experiment.trains(piece.rows) if is_grid else program.pulses(piece.rows)

    def solve(realisation: int) -> Real:
        solver = Solver(program.conditions(piece.setting, realisation).scene)
        if wanted in ("mean", "moments"):
            return solver.means(pulses)[None] if wanted == "mean" else solver.moments(pulses)
        return solver.expectations(pulses, _weights(solver.sites == 1, wanted))

    return reduce(np.add, map(solve, piece.realisations))


def _weights(is_p: NDArray[np.bool_], outcome: str) -> Real:
    """(values of the outcome, configurations): 1 where a configuration counts. An atom that has decayed is not p."""
    if outcome == "site":
        return is_p.T.astype(float)
    digits = np.ones(is_p.shape[1], dtype=int) if outcome == "number" else 2 ** np.arange(is_p.shape[1])[::-1]
    values = is_p @ digits
    if len(values) <= _DENSE_CONFIGURATIONS:
        return (np.arange(values.max() + 1)[:, None] == values).astype(float)
    from scipy.sparse import csr_array

    return cast(Real, csr_array((np.ones(len(values)), (values, np.arange(len(values))))))


def _readings(experiment: Experiment) -> dict[str, Real]:
    """In a sweep of the light: the probe's transmission, as simulated lasers give it at an optical depth of 1."""
    program = experiment.program
    if not any(plain_key(member.name).startswith("lasers.") for axis in program.slow.axes for member in axis.members):
        return {}
    from rydlab_sim.instruments.lasers import probe_absorption

    scenes = (program.conditions(setting).scene for setting in range(program.settings))
    absorption = np.array([probe_absorption(scene.light, scene.medium.decay_mhz) for scene in scenes])
    return {"lasers.probe_transmission": np.exp(-absorption)[program.setting_of(np.arange(program.rows))]}
