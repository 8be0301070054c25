"""The detector of a station file, with its flaws, as `apparatus` needs it. A calibration overrules what is stated."""

import inspect
from typing import Any

from rydlab.analysis.correction import calibrated, gates
from rydlab.inputs.errors import InputError
from rydlab.simulation.readout import Camera, Detector, IonCounter
from rydlab.station.calibration import Calibration
from rydlab_drivers.detection import Readout
from rydlab_drivers.detection.settings import stated_errors
from rydlab_sim import detection
from rydlab_sim.instruments import SimulatedCounter, SimulatedTagger
from rydlab_sim.tagging import IonModel

_ION_FLAWS = ("efficiency", "s_to_p", "p_to_s", "dark_counts")
_CAMERA_FLAWS = ("filling", "false_loss", "false_survival")


def readout_of_class(cls: type, keys: dict[str, Any]) -> Readout:
    """What a detector of this class reports, with these keys of its station file."""
    return Readout(keys.get("reports", getattr(cls, "reports", "sums")), lost=keys.get("lost", "p"))


def detector_of(where: str, cls: type, keys: dict[str, Any], calibration: Calibration) -> Detector:
    """`where` names it in an error."""
    readout = readout_of_class(cls, keys)
    names = _CAMERA_FLAWS if readout.is_camera else _ION_FLAWS
    # A lab's own gated counter may mean anything by these names.
    is_stated = readout.reports != "sums" or issubclass(cls, SimulatedCounter)
    flaws = stated_errors(where, **{name: keys.get(name) for name in names}) if is_stated else {}
    if readout.is_camera:
        wrongly = flaws.get("false_loss", 0.0), flaws.get("false_survival", 0.0)
        flaws["s_to_p"], flaws["p_to_s"] = wrongly if readout.lost == "p" else wrongly[::-1]
    elif issubclass(cls, SimulatedTagger):
        flaws |= _through_its_gate(keys)
    efficiency = flaws.get("efficiency", 1.0)
    stated = {"p_efficiency": efficiency, "s_efficiency": efficiency, "p_background": flaws.get("dark_counts", 0.0)}
    stated |= {name: flaws.get(name, 0.0) for name in ("s_to_p", "p_to_s")}
    gate = gates(measured(calibration, readout) or stated, 1)[0]
    from_p, from_s = min(gate.from_p, 1), max(gate.from_s, 0)
    if readout.reports != "sums" and (from_p <= from_s or not flaws.get("filling", 1)):
        raise InputError(f"{where}: with these flaws it tells no p atom from an s atom")
    if not readout.is_camera:
        return IonCounter(from_p, from_s, max(gate.background, 0), keeps_shots=readout.reports != "sums")
    decayed_as_p = (keys.get("decayed") == "lost") == (readout.lost == "p")
    return Camera(from_p, from_s, flaws.get("filling", 1.0), decayed_as_p)


def measured(calibration: Calibration, readout: Readout) -> dict[str, float]:
    """What the analysis will correct with; empty if this kind of detector was not calibrated."""
    described = {"calibration": calibration.model_dump(mode="json", exclude_none=True)}
    return calibrated(described, is_camera=readout.is_camera)


def _through_its_gate(keys: dict[str, Any]) -> dict[str, float]:
    """A simulated tagger's flaws, with the ions that miss its p gate and those that stray into it."""
    keys = {name: each.default for name, each in inspect.signature(SimulatedTagger.__init__).parameters.items()} | keys
    opens_ns, width_ns = keys["p_gate_delay_ns"], keys["gate_width_ns"]
    peaks = detection.Arrivals(keys["p_arrival_ns"], keys["s_arrival_ns"], keys["arrival_sigma_ns"])
    ions = IonModel(detection.Detector(**{name: keys[name] for name in _ION_FLAWS}), peaks, (0, width_ns), width_ns)
    from_p, from_s = ions.shares(opens_ns, opens_ns + width_ns).round(12).tolist()
    return {"efficiency": 1.0, "p_to_s": 1 - from_p, "s_to_p": from_s}
