"""How long the solver will need for a sequence, from arithmetic. `limits` has the sizes that it refuses."""

from dataclasses import replace

import numpy as np

from rydlab_drivers.sample import Scene
from rydlab_sequences import PulseTable

from .ensemble import Ensemble
from .holds import MATRIX_SIZE, OVERHEAD_NUMBERS, TERMS_PER_RAD, check_hold
from .limits import check_steps
from .pure import PureGenerator
from .waves import has_eigenbasis

# A Runge–Kutta step of a long burst spans about this angle, in twelve stages.
_RAD_PER_STEP, _STAGES = 0.2, 12
_SECONDS_PER_NUMBER, _COUPLINGS_PER_NUMBER = 8e-9, 64
# A scan has at least about this many distinct states in its longest stretch.
_USUAL_STATES = 10


def least_seconds(scene: Scene, pulses: PulseTable, points: int) -> float:
    """Roughly what the first row of `pulses` adds to a scan of so many points, through its length alone.

    Raises `TooLargeError` if the solver would refuse that row.
    """
    generator = next(iter(Ensemble(replace(scene, medium=scene.medium.steady()))))
    lengths_us, silent_rate = pulses.lengths_us[0], generator.rate()
    sweeps_mhz = np.array([*(abs(shape.chirp_mhz) for shape in pulses.shapes), 0.0])[pulses.shape_index[0]]
    rates = generator.rate(np.abs(pulses.rabi_mhz[0]).max(axis=0), pulses.offset_mhz[0]) + np.pi * sweeps_mhz
    is_shaped = np.array([*(shape.kind != "square" for shape in pulses.shapes), False])[pulses.shape_index[0]]
    steps = rates * lengths_us / _RAD_PER_STEP * (is_shaped | (sweeps_mhz > 0))
    check_steps(steps.max(initial=0), rates.max(initial=0))
    check_hold(generator, silent_rate, float(pulses.read_us[0]))
    if generator.size <= MATRIX_SIZE:
        # Waits, and pulses that repeat, are solved by products of propagators.
        products = _STAGES * steps.max(initial=0)
    elif isinstance(generator, PureGenerator):
        # Chebyshev's series takes about one term for each radian, and a term visits every coupling.
        waiting_rad = 0.0 if has_eigenbasis(generator) else silent_rate * pulses.read_us[0]
        products = ((rates * lengths_us).sum() + waiting_rad) * generator.atoms**2 / _COUPLINGS_PER_NUMBER
    else:
        products = TERMS_PER_RAD * _RAD_PER_STEP * steps.sum() + TERMS_PER_RAD * silent_rate * pulses.read_us[0]
    return float(products * (min(points, _USUAL_STATES) * generator.size + OVERHEAD_NUMBERS) * _SECONDS_PER_NUMBER)
