"""What is checked about an experiment's physics before work on it starts."""

import warnings
from dataclasses import replace

from rydlab.errors import RydlabWarning
from rydlab_sequences import PulseTrains
from rydlab_sim.core import Scene, check_size, validity_concerns


def check_physics(scene: Scene, trains: PulseTrains, *, simulated: bool) -> None:
    """Refuse what is too large to simulate, and warn where the result may mislead."""
    if simulated:
        check_size(scene, trains)
    else:
        # Real atoms do not care where the effective model fails.
        scene = replace(scene, medium=replace(scene.medium, model="full"))
    concerns = validity_concerns(scene, float(trains.durations_us.max()))
    for concern in concerns:
        warnings.warn(concern, RydlabWarning, stacklevel=3)
