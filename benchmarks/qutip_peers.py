"""Two ways to get mean_p from QuTiP, for the solver's benchmarks to compare with.

Both start from ready operators, so building the model is not counted against them.
"""

import functools
import math
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.sim.core.qutip_model import QutipModel, qutip

__all__ = ["QutipModel", "one_sequence", "reused_propagators"]


def _envelope(shape):
    """The tanh envelope in scalar arithmetic, which QuTiP calls many times faster than NumPy code."""
    half, rise = shape.duration_us / 2, shape.rise_ns / 1000
    return lambda t: (math.tanh((half - abs(t)) / rise - 3) + 1) / 2 if abs(t) <= half else 0.0


def one_sequence(model, trains, row, phase_set, method, tolerance):
    """One `mesolve` from the first leading edge to the last trailing edge."""
    envelope = _envelope(trains.shape)
    pulses = list(zip(trains.centres_us[row].tolist(), trains.fields_mhz[phase_set].tolist(), strict=True))

    def field(t):
        return sum(amplitude * envelope(t - centre) for centre, amplitude in pulses)

    # Without a largest step the integrator would stride over pulses.
    options = {"method": method, "rtol": tolerance, "atol": tolerance / 100, "nsteps": 10**7}
    options["max_step"] = trains.shape.duration_us / 2
    times = [0, trains.durations_us[row]]
    result = qutip.mesolve(model.driven(field), model.start, times, model.jumps, e_ops=model.p_count, options=options)
    return result.expect[0][-1]


def reused_propagators(model, trains, count, step_us, method, tolerance):
    """mean_p, (rows, sets), on a square grid at T = 0 whose step is longer than a pulse.

    It takes every short cut that rydlab takes: one propagator for each distinct amplitude, phases as diagonal
    rotations, states carried forward over τ, the observable carried backward over t′, and one product for the grid.
    """
    envelope, half = _envelope(trains.shape), trains.shape.duration_us / 2
    free = qutip.liouvillian(model.hamiltonian, model.jumps)
    drive = qutip.liouvillian(np.pi * (model.raising + model.raising.dag()))
    p_count = model.p_count.diag().real
    orders = np.subtract.outer(p_count, p_count).ravel(order="F")
    options = {"method": method, "rtol": tolerance, "atol": tolerance / 100}

    def wait(time_us):
        return (free * time_us).to("dense").expm().full()

    @functools.cache
    def unphased(amplitude):
        if not amplitude:
            return wait(2 * half)
        liouvillian = qutip.QobjEvo([free, [amplitude * drive, lambda t: envelope(t - half)]])
        return qutip.propagator(liouvillian, 2 * half, options=options).full()

    def pulses(fields):
        turns = np.exp(1j * np.outer(np.angle(fields), orders))
        matrices = np.array([unphased(amplitude) for amplitude in np.abs(fields).round(10)])
        return turns[:, :, None] * matrices * turns.conj()[:, None, :]

    first_wait, next_wait = wait(step_us - 2 * half), wait(step_us)

    def over_delays(vectors, first, following):
        series = [vectors @ first]
        for _ in range(count - 2):
            series.append(series[-1] @ following)
        return np.stack(series, axis=1)

    a, b, c, d = trains.fields_mhz.T
    start = qutip.operator_to_vector(model.start).full().ravel()
    counted = qutip.operator_to_vector(model.p_count).full().ravel()
    states = over_delays(pulses(a) @ start, first_wait.T, next_wait.T)
    observables = over_delays(counted @ pulses(d), first_wait, next_wait).swapaxes(1, 2)
    mean_p = np.empty((trains.sets, count, count))
    mean_p[:, 1:, 1:] = (states @ pulses(b + c).swapaxes(1, 2) @ observables).real
    mean_p[:, :1, 1:] = ((pulses(a + b + c) @ start)[:, None] @ observables).real
    mean_p[:, 1:, :1] = (states @ (counted @ pulses(b + c + d))[:, :, None]).real
    mean_p[:, 0, 0] = (pulses(a + b + c + d) @ start @ counted).real
    return mean_p.reshape(trains.sets, -1).T
