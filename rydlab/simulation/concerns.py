"""What is checked about an experiment's physics before work on it starts."""

import warnings
from dataclasses import replace

from rydlab.experiment import Experiment
from rydlab.inputs.errors import RydlabWarning
from rydlab_sequences import PulseTrains
from rydlab_sim.core import Scene, Solver, check_size, validity_concerns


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


def check_run(experiment: Experiment, *, simulated: bool) -> None:
    """What is worth knowing before a run file is made. Call `check_physics` first, for the size."""
    if simulated:
        scene, trains = experiment.scene(), experiment.trains()
        # Atoms that almost touch are refused only by solving, so try the longest train.
        longest = trains.delays_us[[trains.durations_us.argmax()]]
        one = PulseTrains(trains.shape, longest, trains.phases_rad[:1], trains.rabi_mhz[:1])
        Solver(replace(scene, medium=replace(scene.medium, jitter_um=0.0)), trains.shape).means(one)
    if not experiment.scan.cycle().separated():
        message = "The phase cycle separates no pathway, so this run will give uncycled spectra only."
        warnings.warn(message, RydlabWarning, stacklevel=3)
