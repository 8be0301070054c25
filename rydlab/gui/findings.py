"""What a fitted curve offers to the set-up. `fit_bar` shows the offers, and `setup_page` takes them. No Qt here."""

from typing import NamedTuple

from rydlab.analysis.run import Run
from rydlab.experiment.targets import PHYSICAL_TABLES, plain_key
from rydlab.fitting import CurveFit

_DETUNING, _RABI = "pulses.detuning_mhz", "pulses.rabi_mhz"


class Offer(NamedTuple):
    text: str
    key: str
    value: float
    is_factor: bool = False
    """Whether the form's own value is multiplied by it."""


def offers(run: Run, fit: CurveFit) -> list[Offer]:
    """None for a number that the points do not constrain."""
    if run.experiment is None or fit.view is None:
        return []
    pulses, axis = run.experiment.pulses, plain_key(fit.view.over[0])
    found = {name: estimate.value for name, estimate in fit.parameters.items() if estimate.stderr is not None}
    centre = next((value for name, value in found.items() if name.startswith("centre")), None)
    if centre is not None and axis == _DETUNING:
        # Simulated atoms follow the carrier wherever it is put, so only a detuning brings the source to them.
        if run.station["roles"]["counter"] == "simulated":
            return [Offer(f"Use the resonance: detuning {centre:.4g} MHz", _DETUNING, round(centre, 4))]
        carrier_ghz = pulses.carrier_ghz + centre / (-1000 if pulses.p_below_s else 1000)
        return [Offer(f"Use the resonance: carrier {carrier_ghz:.6f} GHz", "pulses.carrier_ghz", round(carrier_ghz, 7))]
    if centre is not None and "." in axis and axis.partition(".")[0] in PHYSICAL_TABLES:
        return [Offer(f"Use the centre: {centre:.7g}", axis, float(f"{centre:.9g}"))]
    if fit.curve != "rabi" or not (rabi_mhz := found.get("frequency_mhz")):
        return []
    made = [Offer(f"Use {rabi_mhz:.4g} MHz", _RABI, float(f"{rabi_mhz:.5g}"))]
    steps = run.experiment.sequence.steps if run.experiment.sequence else ()
    is_plain_drive = len(steps) == 1 and steps[0].rabi_mhz is None and steps[0].angle_deg is None
    if is_plain_drive and (asked_mhz := fit.where.get(_RABI, pulses.rabi_mhz)):
        made.append(Offer(f"Correct the drive: × {asked_mhz / rabi_mhz:.3f}", _RABI, asked_mhz / rabi_mhz, True))
    return made
