"""Evolution through bursts: by Dormand and Prince's eighth-order Runge–Kutta method, or by `series` if large."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import PulseShape

from .arrays import Index, Real, chunks, groups
from .bursts import Bursts, time_steps
from .cache import Cache
from .generators import DenseGenerator, Generator
from .holds import BATCH_NUMBERS, MATRIX_SIZE
from .series import follow_series

_BURSTS_AT_ONCE = 512


def play(
    generator: Generator, store: Cache, items: Real, bursts: Bursts, played: Index, backward: bool = False
) -> Real:
    """Take item i of (members, items, width, size) through burst `played[i]`. Overwrites `items`."""
    members, _, width, size = items.shape
    if len(bursts) > _BURSTS_AT_ONCE:
        for part in chunks(len(bursts), _BURSTS_AT_ONCE):
            own = (part.start <= played) & (played < part.stop)
            items[:, own] = play(generator, store, items[:, own], bursts[part], played[own] - part.start, backward)
        return items
    if isinstance(generator, DenseGenerator) and bursts.are_lone_and_even:
        amplitudes_mhz = bursts.fields_mhz[:, 0].tolist()
        matrices = pulse_propagators(generator, store, bursts.shapes[0], amplitudes_mhz, bursts.halvings)
        known = {burst: matrix.swapaxes(1, 2) if backward else matrix for burst, matrix in enumerate(matrices)}
    else:
        known = _worthwhile_propagators(generator, store, bursts, np.bincount(played) * width, backward)
    for burst, matrix in known.items():
        chosen = played == burst if len(bursts) > 1 else slice(None)
        items[:, chosen] = (items[:, chosen].reshape(members, -1, size) @ matrix).reshape(members, -1, width, size)
    if len(known) == len(bursts):
        return items
    vectors, owners = items.reshape(members, -1, size), played.repeat(width)
    _integrate(generator, store, vectors, np.flatnonzero(~np.isin(owners, list(known))), bursts, owners, backward)
    return vectors.reshape(items.shape)


def pulse_propagators(
    generator: DenseGenerator, store: Cache, shape: PulseShape, amplitudes_mhz: list[float], halvings: int = 0
) -> list[Real]:
    """For lone, even pulses of zero phase. Asking for all amplitudes at once costs little more than asking for one."""
    kind = ("pulse", generator, shape, halvings)
    known = {amplitude: store.get((kind, amplitude)) for amplitude in amplitudes_mhz}
    missing = [amplitude for amplitude, matrix in known.items() if matrix is None]
    if missing:
        bursts = Bursts((shape,), np.zeros((len(missing), 1)), np.array(missing)[:, None], halvings=halvings)
        # Without jumps the Liouvillian is symmetric, and the pulse's second half is the transpose of its first.
        is_mirrored = not generator.system.jumps
        for amplitude, matrix in zip(missing, _multiply_steps(generator, bursts, is_mirrored), strict=True):
            if is_mirrored:
                matrix = matrix @ matrix.swapaxes(1, 2).take(generator.mirror, axis=1).take(generator.mirror, axis=2)
            known[amplitude] = matrix
            store.put((kind, amplitude), matrix, matrix.nbytes)
    return [known[amplitude] for amplitude in amplitudes_mhz]


@cache
def _tableau(backward: bool) -> tuple[list[Real], Real]:
    """The weights of (start, slopes so far) that lead to each stage and then to the result, and the stages' times.

    Backward, it is the exact transpose of a forward step, so the result is the same wherever a sequence is cut.
    """
    from scipy.integrate import DOP853

    if backward:
        between, last = DOP853.A[::-1, ::-1].T, DOP853.B[::-1]
        rows = [np.append(last[stage], row[:stage]) for stage, row in enumerate(between)]
        return [*rows, np.ones(len(last) + 1)], DOP853.C[::-1]
    rows = [*(row[:stage] for stage, row in enumerate(DOP853.A)), DOP853.B]
    return [np.append(1, row) for row in rows], DOP853.C


def _multiply_steps(generator: DenseGenerator, bursts: Bursts, first_half_only: bool) -> list[Real]:
    """Compute the propagators of all steps side by side, which takes far fewer NumPy calls than stepping does."""
    (_, *weights), fractions = _tableau(False)
    starts_us, lengths_us = time_steps(generator, bursts)
    owners, steps = np.nonzero((lengths_us > 0) & ((starts_us + lengths_us / 2 < 0) | (not first_half_only)))
    starts_us, lengths_us = starts_us[owners, steps, None], lengths_us[owners, steps, None]
    fields = bursts[owners].fields_at(starts_us, lengths_us, fractions)[:, 0].T
    factors = lengths_us * np.stack([np.ones_like(fields), fields], axis=-1)
    identity = generator.identity()
    products = [identity] * len(bursts)
    for part in chunks(len(owners), BATCH_NUMBERS // 3 // identity.size):
        stages = np.empty((len(weights) + 1, generator.members, len(owners[part]), generator.size, generator.size))
        flat = stages.reshape(len(stages), -1)
        stages[0] = identity[:, None]
        batch = stages[0]
        for stage, row in enumerate(weights):
            np.matmul(batch, generator.matrices(factors[stage, part]), out=stages[stage + 1])
            batch = row.dot(flat[: stage + 2]).reshape(batch.shape)
        for owner, step in zip(owners[part].tolist(), batch.swapaxes(0, 1), strict=True):
            products[owner] = products[owner] @ step
    return products


def _worthwhile_propagators(
    generator: Generator, store: Cache, bursts: Bursts, uses: NDArray[np.integer], backward: bool
) -> dict[int, Real]:
    """The propagators that are known already, or that cost less than the vectors that they will be used on."""
    if generator.size > MATRIX_SIZE:
        return {}
    keys = [("burst", generator, backward, *bursts.key(burst)) for burst in range(len(bursts))]
    known = {burst: matrix for burst, key in enumerate(keys) if (matrix := store.get(key)) is not None}
    missing = [burst for burst in np.flatnonzero(uses >= generator.size).tolist() if burst not in known]
    if missing:
        basis = generator.basis()
        rows, owners = np.tile(basis, (1, len(missing), 1)), np.repeat(missing, basis.shape[1])
        _integrate(generator, store, rows, np.arange(len(owners)), bursts, owners, backward)
        for burst, part in zip(missing, chunks(len(owners), basis.shape[1]), strict=True):
            known[burst] = generator.propagator(rows[:, part])
            store.put(keys[burst], known[burst], known[burst].nbytes)
    return known


def _integrate(
    generator: Generator, store: Cache, vectors: Real, chosen: Index, bursts: Bursts, owners: Index, backward: bool
) -> None:
    """Take the chosen vectors through their owners' bursts, in place."""
    if not isinstance(generator, DenseGenerator):
        for burst, own in groups(owners[chosen]):
            follow_series(generator, store, vectors, chosen[own], bursts[burst : burst + 1], backward)
        return
    (first, *weights), fractions = _tableau(backward)
    chosen = chosen[np.argsort(owners[chosen], kind="stable")]
    for part in chunks(len(chosen), BATCH_NUMBERS // (generator.members * generator.size)):
        at = chosen[part]
        present, local = np.unique(owners[at], return_inverse=True)
        local = local if len(present) > 1 else local[:1]
        playing = bursts[present]
        starts_us, lengths_us = time_steps(generator, playing)
        if backward:
            starts_us, lengths_us = starts_us[:, ::-1], lengths_us[:, ::-1]
        batch = vectors[:, at]
        stages = np.empty((len(weights) + 1, *batch.shape))
        flat = stages.reshape(len(stages), -1)
        for steps in chunks(starts_us.shape[1], BATCH_NUMBERS // len(local)):
            fields = playing.fields_at(starts_us[:, steps], lengths_us[:, steps], fractions)
            fields = fields.transpose(1, 2, 0).take(local, axis=2)[..., None]
            for length_us, step_fields in zip(lengths_us[local, steps].T[..., None], fields, strict=True):
                stages[0] = batch
                batch *= first[0]
                for stage, (row, field) in enumerate(zip(weights, step_fields, strict=True), start=1):
                    np.multiply(generator.apply(batch, field, backward), length_us, out=stages[stage])
                    batch = row.dot(flat[: stage + 1]).reshape(batch.shape)
        vectors[:, at] = batch
