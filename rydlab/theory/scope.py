"""What theory leaves out of an experiment."""

import warnings
from dataclasses import replace

from rydlab.experiment import Experiment
from rydlab.inputs.errors import RydlabWarning
from rydlab_sim.core import validity_concerns


def drive_mhz(experiment: Experiment) -> float:
    """The Rabi frequency that dipoles are given for: that of `[pulses]`, or else the last point's highest."""
    if experiment.pulses.rabi_mhz is not None:
        return experiment.pulses.rabi_mhz
    last = experiment.program.pulses([experiment.program.rows - 1]).pulses(0)
    return max((pulse.rabi_mhz for pulse in last), default=0.0) or 1.0


def check_scope(experiment: Experiment) -> None:
    """Warn of every setting that the result will not show, and where the effective model itself is in doubt."""
    scene = experiment.scene()
    effective = replace(scene, medium=replace(scene.medium.ideal(), model="effective"))
    concerns = validity_concerns(effective, 0.0)
    if left_out := ['environment.model = "full"'] * (scene.medium.model == "full") + scene.medium.extras():
        concerns.append(
            f"This result leaves out {' and '.join(left_out)}: it is for the effective model, with shots that "
            "are all alike and atoms that neither move nor decay. Use simulate to see the difference."
        )
    if swept := [member.name for axis in experiment.program.slow.axes for member in axis.members]:
        concerns.append(
            f"This result leaves out the sweep of {' and '.join(swept)}: it is for the values outside [sweep], which "
            "--set changes."
        )
    for concern in concerns:
        warnings.warn(concern, RydlabWarning, stacklevel=3)
