"""The simulated EIT lasers."""

import math
from dataclasses import asdict, fields, replace
from functools import partial

import numpy as np

from rydlab_drivers import EitLight, LimitError, Playback
from rydlab_sim.flaws import require_between
from rydlab_sim.world import World

from .base import SimulatedInstrument


class SimulatedLasers(SimulatedInstrument):
    """The EIT light. Out of lock, the coupling laser is too far off resonance to do anything.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        lock_loss_per_block, seed: The chance that the lock is lost during a block, and the seed of that chance.
        relock_s: The seconds of real time until it is back.
        start_unlocked: Whether it begins out of lock.
        optical_depth: On resonance, of the cloud of environment atoms that `probe_transmission` looks through.
    """

    def __init__(
        self,
        name: str,
        world: World | None = None,
        *,
        lock_loss_per_block: float = 0.0,
        relock_s: float = 0.0,
        start_unlocked: bool = False,
        seed: int = 0,
        optical_depth: float = 1.0,
    ) -> None:
        require_between("lock_loss_per_block", lock_loss_per_block, 0, 0.99)
        require_between("relock_s", relock_s, 0, 1e9)
        require_between("seed", seed, 0, 2**63)
        require_between("optical_depth", optical_depth, 0, 1e3)
        super().__init__(name, world)
        self._loss_chance, self._relock_s, self._rng = lock_loss_per_block, relock_s, np.random.default_rng(seed)
        self._light = EitLight()
        self._unlocked = start_unlocked
        self._loss_noticed_at: float | None = None
        for field in fields(EitLight):
            self.add_parameter(field.name, unit="MHz", get_cmd=partial(self._get, field.name))
        self.add_parameter("locked", get_cmd=lambda: not self._unlocked)
        self.add_parameter(
            "probe_transmission", get_cmd=partial(self._transmission, optical_depth), snapshot_exclude=True
        )

    def join(self, world: World) -> None:
        super().join(world)
        # First in line, so that the block which loses the lock is spoilt.
        world.on_playback.insert(0, self._risk_lock)

    def check(self, light: EitLight) -> None:
        if (weakest := min(light.probe_rabi_mhz, light.coupling_rabi_mhz)) < 0:
            raise LimitError(f"a Rabi frequency of {weakest} MHz is negative", value=weakest)

    def switch_on(self, light: EitLight) -> None:
        self.check(light)
        self._light = light
        self._shine()

    def switch_off(self) -> None:
        self._light = replace(self._light, probe_rabi_mhz=0.0, coupling_rabi_mhz=0.0)
        self._shine()

    def is_off(self) -> bool:
        return not (self.world.light.probe_rabi_mhz or self.world.light.coupling_rabi_mhz)

    def is_locked(self) -> bool:
        if self._unlocked and self._loss_noticed_at is None:
            self._loss_noticed_at = self.world.clock()
        elif self._loss_noticed_at is not None and self.world.clock() - self._loss_noticed_at >= self._relock_s:
            self._unlocked, self._loss_noticed_at = False, None
            self._shine()
        return not self._unlocked

    def _risk_lock(self, _: Playback) -> None:
        if self._rng.random() < self._loss_chance:
            self._unlocked = True
            self._shine()

    def read_back(self) -> list[str]:
        due, found = asdict(self._due_light()), asdict(self.world.light)
        return [f"{name} was {was}, is {found[name]}" for name, was in due.items() if found[name] != was]

    def _due_light(self) -> EitLight:
        return replace(self._light, coupling_rabi_mhz=0.0) if self._unlocked else self._light

    def _shine(self) -> None:
        self.world.light = self._due_light()

    def _transmission(self, optical_depth: float) -> float:
        return math.exp(-optical_depth * probe_absorption(self.world.light, self.world.sample.medium.decay_mhz))

    def _get(self, name: str) -> float:
        return float(getattr(self._light, name))


def probe_absorption(light: EitLight, decay_mhz: float) -> float:
    """Of a ladder g – e – r in its steady state, over that of a weak resonant probe alone: Γ² ρ_ee / Ω_p²."""
    probe, coupling, detuning = light.probe_rabi_mhz**2, light.coupling_rabi_mhz**2, light.probe_detuning_mhz
    two_photon = detuning + light.coupling_detuning_mhz
    two_level = decay_mhz**2 + 4 * detuning**2 + 2 * probe
    if not decay_mhz or (coupling and not two_photon):
        return 0.0
    if not coupling:
        return decay_mhz**2 / two_level
    dark_state = (probe + coupling) ** 2 - 8 * two_photon * detuning * coupling
    return decay_mhz**2 / (two_level + dark_state / (4 * two_photon**2))
