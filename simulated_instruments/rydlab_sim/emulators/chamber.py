"""The atoms' answer to what the emulated instruments put out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import Arrangement, EitLight
from rydlab_drivers.sample import Sample
from rydlab_sim.core import SampledSolver, Scene

from . import replay
from .apparatus import Apparatus, at_the_atoms_mhz, modulated
from .awg_assets import Waveform
from .ions import Ions
from .replay import GATE, PREPARE, RAMP, TRIGGER, Outputs, Passage, Piece
from .scan import Triggers

_LOGIC_THRESHOLD_V = 0.5
# Further from resonance than this, microwaves are taken to do nothing.
_PASSBAND_MHZ = 2000.0
_SAMPLES_AT_ONCE = 8_000_000
_REMEMBERED_PASSAGES = 300_000


class Carrier(NamedTuple):
    frequency_hz: float
    level_dbm: float
    is_modulated: bool
    is_swapped: bool
    is_gated: bool
    gate_is_inverted: bool
    gate_threshold_v: float


@dataclass(frozen=True)
class Conditions:
    """Everything but the AWG's samples, as it is when they start."""

    apparatus: Apparatus
    outputs: Outputs
    carrier: Carrier | None
    light: EitLight
    positions_um: tuple[tuple[float, ...], ...]
    trigger_input: tuple[float, bool]


class _Response(NamedTuple):
    """To one play of a passage. Times are in ns."""

    duration: float
    triggers: list[float]
    nearest_shots: list[int]
    ramp_delays: list[float]
    probabilities: list[NDArray[np.float64]]


class Chamber:
    """Remembers its answer to each passage for as long as the conditions stay the same."""

    def __init__(self, sample: Sample, seed: int | None) -> None:
        self._sample, self._rng = sample, np.random.default_rng(seed)
        self._conditions: Conditions | None = None
        self._responses: dict[tuple[tuple[bytes, bytes, int], ...], _Response] = {}

    def respond(self, played: list[Passage], conditions: Conditions) -> tuple[list[Triggers], float, Ions]:
        """What the counter receives: triggers, for this many ns, and ions."""
        if conditions != self._conditions or len(self._responses) > _REMEMBERED_PASSAGES:
            self._begin(conditions)
        keys = [tuple((one.digest, two.digest, repeats) for one, two, repeats in pieces) for pieces, *_ in played]
        new = {key: pieces for key, (pieces, *_) in zip(keys, played, strict=True) if key not in self._responses}
        self._responses.update(zip(new, self._solve(list(new.values()), conditions), strict=True))
        probabilities: list[NDArray[np.float64]] = []
        patterns, now = [], 0.0
        for key, (_, repeats, idle_ns, has_atoms) in zip(keys, played, strict=True):
            now += idle_ns
            duration, triggers, nearest, ramp_delays, outcomes = self._responses[key]
            if triggers:
                shots = [len(probabilities) + shot if outcomes and has_atoms else -1 for shot in nearest]
                patterns.append(Triggers(now, duration, repeats, triggers, shots, ramp_delays))
            probabilities += outcomes
            now += duration * repeats
        atoms = replace(self._outcomes, probabilities=np.array(probabilities))
        return patterns, now, Ions(conditions.apparatus, atoms, self._sample.replicas, self._rng)

    def _begin(self, conditions: Conditions) -> None:
        self._conditions, self._responses = None, {}
        carrier, multiplier = conditions.carrier, conditions.apparatus.multiplier
        detuning_mhz = (carrier.frequency_hz * multiplier - self._sample.transition_ghz * 1e9) / 1e6 if carrier else 0
        self._is_driven = carrier is not None and abs(detuning_mhz) <= _PASSBAND_MHZ
        aggregate, environment = (np.reshape(group, (-1, 3)).astype(float) for group in conditions.positions_um)
        arrangement = Arrangement(aggregate, environment)
        # If p lies below s, σ⁺ goes with the other rotating half of the field, whose detuning and phase are mirrored.
        detuning_mhz *= -1 if self._sample.p_below_s else 1
        scene = Scene(self._sample.medium, arrangement, conditions.light, detuning_mhz * self._is_driven)
        self._solver = SampledSolver(scene, 1e6 / conditions.outputs.sample_rate_hz)
        self._outcomes = self._solver.distribution([np.zeros(1, dtype=complex)])
        self._conditions = conditions

    def _solve(self, passages: list[tuple[Piece, ...]], conditions: Conditions) -> list[_Response]:
        outputs = conditions.outputs
        sample_ns = 1e9 / outputs.sample_rate_hz
        level_v, rising = conditions.trigger_input
        has_atoms = all(outputs.switches(wire, _LOGIC_THRESHOLD_V) for wire in (PREPARE, RAMP))
        known: dict[tuple[Waveform, Waveform], NDArray[np.complex128] | None] = {}
        waiting: list[tuple[_Response, NDArray[np.complex128]]] = []
        responses, samples = [], 0

        def field(one: Waveform, two: Waveform) -> NDArray[np.complex128] | None:
            if (one, two) not in known:
                known[one, two] = self._field_mhz(one, two, conditions)
            return known[one, two]

        for pieces in passages:
            triggers = replay.edges(pieces, TRIGGER, rising=rising) if outputs.switches(TRIGGER, level_v) else []
            shots = replay.shots(pieces) if has_atoms and triggers else []
            ramps = [ramp for _, ramp in shots] or [0]
            nearest = (
                np.searchsorted(np.add(ramps[1:], ramps[:-1]) / 2, triggers).tolist()
                if shots[1:]
                else [0] * len(triggers)
            )
            delays = [(ramps[shot] - at) * sample_ns for shot, at in zip(nearest, triggers, strict=True)]
            response = _Response(
                replay.length(pieces) * sample_ns, [at * sample_ns for at in triggers], nearest, delays, []
            )
            responses.append(response)
            for start, end in shots:
                waiting.append((response, replay.cut(pieces, start, end, field)))
                if (samples := samples + end - start) > _SAMPLES_AT_ONCE:
                    self._evolve(waiting)
                    known.clear()
                    samples = 0
        self._evolve(waiting)
        return responses

    def _evolve(self, waiting: list[tuple[_Response, NDArray[np.complex128]]]) -> None:
        if waiting:
            atoms = self._solver.distribution([field for _, field in waiting])
            for (response, _), probabilities in zip(waiting, atoms.probabilities, strict=True):
                response.probabilities.append(probabilities)
            waiting.clear()

    def _field_mhz(self, one: Waveform, two: Waveform, conditions: Conditions) -> NDArray[np.complex128] | None:
        apparatus, outputs, carrier = conditions.apparatus, conditions.outputs, conditions.carrier
        if not (carrier and self._is_driven):
            return None
        is_open = np.ones(len(one.values), dtype=bool)
        if carrier.is_gated:
            arrives = apparatus.gate_connected and outputs.switches(GATE, carrier.gate_threshold_v)
            is_open = (one.marker(GATE[1]) & arrives) ^ carrier.gate_is_inverted
        if not is_open.any():
            return None
        # Without modulation the source puts out its full level, as for 0.5 V on I.
        output_v = np.array([0.5 + 0j])
        if carrier.is_modulated:
            volts = [
                channel.volts(waveform.values[is_open])
                for channel, waveform in zip(outputs.channels, (one, two), strict=True)
            ]
            output_v = modulated(apparatus, *(reversed(volts) if carrier.is_swapped else volts))
        field = np.zeros(len(is_open), dtype=complex)
        field[is_open] = at_the_atoms_mhz(apparatus, output_v, carrier.level_dbm)
        return field.conj() if self._sample.p_below_s else field
