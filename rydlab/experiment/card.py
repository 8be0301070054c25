"""An experiment of `model` at a glance, for a notebook."""

from typing import TYPE_CHECKING

from rydlab.inputs.display import html_card
from rydlab_sequences import Axis

if TYPE_CHECKING:
    from .model import Experiment


def experiment_card(experiment: "Experiment") -> str:
    pulses, scan = experiment.pulses, experiment.scan
    around = len(experiment.environment.positions_um) if experiment.environment else 0
    drive = [f"{pulses.carrier_ghz:g} GHz", f"detuned by {pulses.detuning_mhz:g} MHz"]
    drive += [f"Rabi frequency {pulses.rabi_mhz:g} MHz"] if pulses.rabi_mhz else []
    shots = [f"{scan.repetitions:,} repetitions", f"{scan.replicas:,} replica{'s' * (scan.replicas > 1)}"]
    shots += [f"{experiment.realisations:,} realisations of the disorder"] * (experiment.realisations > 1)
    facts = {
        "Atoms": f"{experiment.atoms} in the aggregate" + f", {around} in its environment" * bool(around),
        "Microwaves": ", ".join(drive),
        "Pulses": "a sequence" if experiment.sequence else "four pulses",
        "Axes": "\n".join(map(_axis_line, experiment.program.axes)),
        "Shots": ", ".join(shots),
    }
    return html_card(experiment.name, facts, experiment.to_toml(), folded_under="The experiment file")


def _axis_line(axis: Axis) -> str:
    low, high = axis.values.min(), axis.values.max()
    values = f"{len(axis):,} values from {low:g} to {high:g}" if len(axis) > 1 else f"{low:g}"
    return f"{axis.name}: {values}" + f" {axis.unit}" * (axis.unit != "1")
