"""Run files of shots that are drawn here, so that the analysis is held against chances that no twin has a hand in."""

import numpy as np

import rydlab
from rydlab.store import BlockRecord, Header, Keeping, Points, create_whole
from rydlab_drivers.detection import Frames, Readout, Tags
from rydlab_sequences import Axis

P_NS, S_NS = 200.0, 500.0
GATES = {"p_gate_ns": (100, 300), "s_gate_ns": (400, 600)}


def written(path, readout, visits, keep="shots", experiment=None):
    """A run with one block for each of `visits`, which are shots of all points. Its one axis is x, by default."""
    keeping, points = Keeping(readout, keep), visits[0].shape[0]
    axes, phases = (Axis("x", np.arange(float(points))),), None
    if experiment:
        axes, phases = tuple(experiment.program.axes), experiment.program.cycle.phases_rad
    described = Points(axes, phases, keeping.extras())
    blocks = []
    for number, shots in enumerate(visits):
        sums, extras = keeping.stored(shots, 1.7e9 + number, 1.7e9 + number + 1)
        p, s = (gate.reshape(described.rows, -1) for gate in (sums.p, sums.s))
        blocks.append(BlockRecord(0, np.arange(described.rows), shots.shape[1], p, s, 1.7e9, 0, extras=extras))
    header = Header.of_import(experiment.to_toml() if experiment else "", described, details=keeping.details())
    create_whole(path, header, blocks, "drawn")
    return rydlab.open_run(path)


def bits(atoms):
    return (np.arange(2**atoms)[:, None] >> np.arange(atoms)[::-1]) & 1


def in_p(chances, shots, replicas, rng):
    """(points, shots, replicas, atoms), from the chance of each pattern, (points, patterns)."""
    draws = rng.random((len(chances), shots, replicas, 1))
    patterns = (draws > chances.cumsum(axis=1)[:, None, None, :-1]).sum(axis=-1)
    return bits(chances.shape[1].bit_length() - 1)[patterns].astype(bool)


def frames(is_p, rng, filling=1.0, false_loss=0.0, false_survival=0.0):
    before = rng.random(is_p.shape) < filling
    after = before & (rng.random(is_p.shape) < np.where(is_p, false_survival, 1 - false_loss))
    return Frames(*(frame.reshape(*is_p.shape[:2], -1) for frame in (before, after)))


def camera(atoms, replicas, **errors):
    return Readout("sites", atoms, replicas, errors=errors)


def tags(is_p, rng, efficiency=1.0, s_to_p=0.0, p_to_s=0.0, dark_counts=0.0):
    is_p = is_p.reshape(*is_p.shape[:2], -1)
    seen = rng.random(is_p.shape) < efficiency
    is_early = rng.random(is_p.shape) < np.where(is_p, 1 - p_to_s, s_to_p)
    early, late = (seen & is_early).sum(-1) + rng.poisson(dark_counts, is_p.shape[:2]), (seen & ~is_early).sum(-1)
    times_ns = np.repeat(np.tile([P_NS, S_NS], early.size), np.stack([early, late], axis=-1).ravel())
    return Tags(early + late, times_ns + rng.uniform(-50, 50, len(times_ns)))


def tagger(atoms, replicas, **errors):
    return Readout("arrivals", atoms, replicas, **GATES, errors=errors)


def truths(chances):
    """Every quantity by its definition."""
    is_p = bits(chances.shape[1].bit_length() - 1)
    n, sites = is_p.sum(axis=1), chances @ is_p
    both = np.einsum("kp,pi,pj->kij", chances, is_p, is_p)
    return {
        "mean": chances @ n,
        "pairs": chances @ (n * (n - 1) / 2),
        1: sites[:, 1],
        "number": chances @ (n[:, None] == np.arange(is_p.shape[1] + 1)),
        "site": sites,
        "pattern": chances,
        "correlation": both - sites[:, :, None] * sites[:, None],
    }


def pulls(run, name, truth):
    if name in ("mean", "pairs", 1):
        return ((run.observed(name) - truth) / run.observed_error(name)).values
    return ((run.outcome(name) - truth) / run.outcome_error(name)).values
