"""How far the effective model is from the full one, for `simulate`, `plan` and `fit` to print and to warn of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rydlab.experiment import Experiment
from rydlab.inputs.wording import rounded
from rydlab_sim.core import line_gap

_REALISATIONS = 12
_FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
_ADVICE = 'Use environment.model = "full".'


@dataclass(frozen=True)
class ModelGap:
    """Of the brightest line from the all-s state, at the first setting of a sweep."""

    shift_mhz: float
    """The full model's line less the effective model's."""
    width_mhz: float
    """The full width at half maximum, with that of the disorder."""
    dephasing_ratio: float
    """The full model's dephasing over the effective model's."""

    def __str__(self) -> str:
        shift = rounded(1000 * self.shift_mhz, 3, sign="+")
        moved = f"Effective model: the full one would move the brightest line by about {shift} kHz"
        if self.width_mhz < 1e-6:
            return f"{moved}."
        return f"{moved}, {abs(self.shift_mhz) / self.width_mhz:.1%} of its width of {1000 * self.width_mhz:.0f} kHz."

    def concern(self, line_error_mhz: float) -> str | None:
        """A warning, if a line fitted with this error would be off by more than that."""
        if not abs(self.shift_mhz) > line_error_mhz:
            return None
        return (
            f"Model: the effective model misplaces the brightest line by about {rounded(1000 * abs(self.shift_mhz))} "
            f"kHz, and these shots will fix it to {rounded(1000 * line_error_mhz)} kHz. Fit them with the full model."
        )

    def corrected(self, experiment: Experiment) -> Experiment:
        """An experiment whose effective model has that line where the full model has it, and as wide."""
        assert experiment.environment
        return experiment.with_changes(
            {
                "pulses.detuning_mhz": experiment.pulses.detuning_mhz - self.shift_mhz,
                "environment.dephasing_scale": experiment.environment.dephasing_scale * self.dephasing_ratio,
            }
        )


def model_gap(experiment: Experiment) -> ModelGap | None:
    """None for the full model, and where no environment atom is lit."""
    program = experiment.program
    scenes = [program.conditions(0, number).scene for number in range(min(program.realisations, _REALISATIONS))]
    if scenes[0].medium.model == "full" or not (gaps := [gap for gap in map(line_gap, scenes) if gap]):
        return None
    _, half_width_mhz, shift_mhz, widening_mhz = np.mean(gaps, axis=0).tolist()
    disorder_mhz = _FWHM_PER_SIGMA * float(np.std([gap.frequency_mhz for gap in gaps]))
    ratio = max(1 + widening_mhz / half_width_mhz, 0.0) if half_width_mhz > 1e-9 else 1.0
    return ModelGap(shift_mhz, 2 * half_width_mhz * scenes[0].medium.dephasing_scale + disorder_mhz, ratio)


def bias_concern(biases: Mapping[str, tuple[float, float]]) -> str | None:
    """A warning, if any key's (change under the full model, standard error) has the first beyond the second."""
    moved = [
        f"{key} by about {rounded(bias, sign='+')} ({rounded(abs(bias) / error)} times its error)"
        for key, (bias, error) in biases.items()
        if abs(bias) > error > 0
    ]
    return f"Model: the full model would change {' and '.join(moved)}. {_ADVICE}" if moved else None
