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
    settings = {
        'environment.model = "full"': scene.medium.model == "full",
        "aggregate.lifetime_us": scene.medium.lifetime_us is not None,
        "jitter.sigma_um": scene.medium.jitter_um > 0,
    }
    effective = replace(scene, medium=replace(scene.medium, model="effective", lifetime_us=None))
    concerns = validity_concerns(effective, 0.0)
    if left_out := [setting for setting, is_set in settings.items() if is_set]:
        concerns.append(
            f"This result leaves out {' and '.join(left_out)}: it is for the effective model, with atoms that "
            "neither jitter nor decay. Use simulate to see the difference."
        )
    if swept := [member.name for axis in experiment.program.slow.axes for member in axis.members]:
        concerns.append(
            f"This result leaves out the sweep of {' and '.join(swept)}: it is for the values outside [sweep], which "
            "--set changes."
        )
    for concern in concerns:
        warnings.warn(concern, RydlabWarning, stacklevel=3)
