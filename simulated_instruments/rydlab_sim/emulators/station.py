"""The station file of an emulated lab, with calibrations that match its apparatus."""

from collections.abc import Collection, Mapping
from typing import Any, Literal

from rydlab_drivers import Arrangement
from rydlab_drivers.sample import Sample
from rydlab_sequences import InputError

from .apparatus import AOM_CENTRE_MHZ, NOMINAL_V, Apparatus
from .ions import GATE_WIDTH_NS
from .mso import ION_NS, ION_V
from .server import HOST

AOM_MAX_VPP = 4.0
AOM_RANGE_MHZ = 30.0
_INSTRUMENTS_OF = {"lasers": ("lasers", "dlc", "aom", "photodiode"), "traps": ("traps", "trap_controller")}

DetectorKind = Literal["sr400", "scope", "scope-windows"]


def without_roles(station: dict[str, Any], roles: Collection[str]) -> dict[str, Any]:
    """The station of a lab that has no "lasers", no movable "traps", or neither."""
    if unknown := set(roles) - _INSTRUMENTS_OF.keys():
        raise InputError(f"only lasers and traps can be left out, not {' or '.join(sorted(unknown))}")
    gone = {name for role in roles for name in _INSTRUMENTS_OF[role]}
    kept = {key: table for key, table in station.items() if not (key == "readings" and "lasers" in gone)}
    return kept | {"instruments": {name: entry for name, entry in station["instruments"].items() if name not in gone}}


def describe_station(
    ports: Mapping[str, int],
    apparatus: Apparatus,
    sample: Sample,
    arrangement: Arrangement,
    sample_rate_gsps: float,
    timeout_s: float,
    detector: DetectorKind = "sr400",
) -> dict[str, Any]:
    def over_visa(name: str, driver: str, **init: Any) -> dict[str, Any]:
        address = f"TCPIP::{HOST}::{ports[name]}::SOCKET"
        return {"type": driver, "address": address, "init": init | {"timeout_s": timeout_s, "visalib": "@py"}}

    def aom(channel: int, rabi_mhz_per_vpp: float, detuning_mhz: float) -> dict[str, Any]:
        return {
            "channel": channel,
            "max_vpp": AOM_MAX_VPP,
            "amplitudes_vpp": [AOM_MAX_VPP],
            "rabi_mhz": [AOM_MAX_VPP * rabi_mhz_per_vpp],
            "centre_mhz": AOM_CENTRE_MHZ,
            "centre_detuning_mhz": detuning_mhz,
            "range_mhz": AOM_RANGE_MHZ,
            "shift": apparatus.aom_passes,
            "load_ohm": 50,
        }

    def traps(group: str, atoms: int) -> list[list[str]]:
        return [[f"trap_controller.{group}{trap + 1}_{axis}" for axis in "xyz"] for trap in range(atoms)]

    most_ions = len(arrangement.aggregate_um) * sample.replicas + 1
    # 100 ns before the trigger give the baseline. The screen takes ten pulses at once, and more for many replicas.
    scope = {"start_ns": -100.0, "baseline_ns": [-100.0, 0.0], "volts_per_division": 0.1 * (1 + most_ions // 50)}
    counter_keys: dict[str, dict[str, Any]] = {
        "sr400": {"max_ions_per_shot": most_ions},
        "scope": scope | {"ion_threshold_v": ION_V / 2},
        "scope-windows": scope | {"ion_area_v_ns": ION_V * ION_NS},
    }
    instruments = {
        "awg": over_visa(
            "awg",
            "rydlab_drivers.Awg5208",
            full_scale_rabi_mhz=apparatus.rabi_mhz_per_volt * NOMINAL_V,
            sample_rate_gsps=sample_rate_gsps,
            amplitude_vpp=2 * NOMINAL_V,
            iq_gain_ratio=apparatus.iq_gain_ratio,
            iq_skew_deg=apparatus.iq_skew_deg,
            i_offset_v=0 - apparatus.i_leakage_v,
            q_offset_v=0 - apparatus.q_leakage_v,
            multiplier_exponent=apparatus.multiplier_exponent,
            reference="external",
            load_timeout_s=2 * timeout_s,
        ),
        "microwave": over_visa(
            "microwave",
            "rydlab_drivers.Smw200a",
            power_dbm=0.0,
            max_power_dbm=10.0,
            multiplier=apparatus.multiplier,
            reference="external",
        ),
        "dlc": {
            "type": "rydlab_drivers.DlcPro",
            "address": HOST,
            "init": {"port": ports["dlc"], "lasers": [1, 2], "timeout_s": timeout_s},
        },
        "aom": over_visa("aom", "rydlab_drivers.AomDrive33622A"),
        "lasers": {
            "type": "rydlab_drivers.AomLasers",
            "init": {
                "drive": "aom",
                "controllers": ["dlc"],
                "probe": aom(1, apparatus.probe_rabi_mhz_per_vpp, apparatus.probe_detuning_mhz),
                "coupling": aom(2, apparatus.coupling_rabi_mhz_per_vpp, apparatus.coupling_detuning_mhz),
            },
        },
        "trap_controller": over_visa("trap_controller", "rydlab_sim.emulators.TrapController"),
        "traps": {
            "type": "rydlab_drivers.ParameterTraps",
            "init": {
                "aggregate": traps("aggregate", len(arrangement.aggregate_um)),
                "environment": traps("environment", len(arrangement.environment_um)),
            },
        },
        "counter": over_visa(
            "counter",
            "rydlab_drivers.Sr400" if detector == "sr400" else "rydlab_drivers.TektronixMso",
            p_gate_delay_ns=apparatus.p_arrival_ns - GATE_WIDTH_NS / 2,
            s_gate_delay_ns=apparatus.s_arrival_ns - GATE_WIDTH_NS / 2,
            gate_width_ns=GATE_WIDTH_NS,
            **counter_keys[detector],
        ),
    }
    # A real station cuts blocks short to bound what a fault can cost, but here lab time costs nothing.
    station: dict[str, Any] = {"instruments": instruments, "timing": {"longest_block_s": 10**9}}
    if "photodiode" in ports:
        instruments["lasers"]["init"]["photodiode"] = "photodiode.transmission"
        photodiode = over_visa("photodiode", "rydlab_sim.emulators.Photodiode")
        station |= {"instruments": {"photodiode": photodiode} | instruments, "readings": ["lasers.probe_transmission"]}
    return station
