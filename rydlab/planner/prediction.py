"""What an experiment will cost and show."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np

from rydlab.analysis.spectroscopy.interest import top_near
from rydlab.analysis.spectroscopy.pathways import pathway_name
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.wording import duration
from rydlab.station.config import StationSource
from rydlab.store.layout import MAX_FILE_BYTES
from rydlab_sim.core import TooLargeError, check_size

from .apparatus import Apparatus, apparatus_of
from .cautions import apparatus_cautions, line_cautions, model_cautions
from .costs import Costs, costs_of
from .response import Outcome, Response

_MOST_LINES = 12
_FAINT_SNR = 5
_HIGH_DISTORTION = 0.2


@dataclass(frozen=True)
class PlannedPeak:
    waiting_us: float
    f_tau_mhz: float
    f_t_prime_mhz: float
    height: float
    """The spectrum's magnitude in µs², before any correction for the detector."""
    snr: float
    """The height over the spectrum's rms complex noise."""


@dataclass(frozen=True, repr=False)
class Prediction(Costs):
    experiment: Experiment
    pathway: str | None
    peaks: tuple[PlannedPeak, ...]
    """The peaks of interest, strongest first. Empty if no spectrum can be predicted; a warning says why."""
    distortion: float | None
    warnings: tuple[str, ...]

    @property
    def snr(self) -> float | None:
        """Of the weakest peak of interest."""
        return min((peak.snr for peak in self.peaks), default=None)

    def __repr__(self) -> str:
        scan, pulses = self.experiment.scan, self.experiment.pulses
        shots = scan.repetitions_by_row()
        least, most = shots[shots > 0].min(), shots.max()
        each = f"{most:,}" if least == most else f"{least:,} to {most:,}"
        if self.experiment.disorder:
            each += f" in each of {self.experiment.realisations:,} realisations"
        replicas = f", on {scan.replicas:,} replicas at once" if scan.replicas > 1 else ""
        areas = f" times {', '.join(f'{area:g}' for area in pulses.relative_areas)}" if pulses.relative_areas else ""
        if scan.second_drive:
            areas += f", with a second drive {scan.second_drive.factor:g} times as strong"
        loads = f", of which {duration(self.load_time_s)} for loads" if self.load_time_s else ""
        lines = [
            f"Plan for {self.experiment.name}",
            f"  Drive       {pulses.rabi_mhz:g} MHz{areas}",
            f"  Points      {self.points:,} ({np.count_nonzero(shots):,} delays x {scan.cycle().sets} phase sets)",
            f"  Shots       {self.shots:.3g} (a point gets {each}){replicas}",
            f"  Lab time    {duration(self.lab_time_s)} in {self.blocks:,} blocks{loads}",
            f"  Pulse time  {duration(self.pulse_time_s)} (no dead time or loads, as the paper counts)",
            f"  Disk space  {self.file_bytes / 1e6:,.1f} MB",
        ]
        if self.distortion is not None:
            lines.append(f"  Distortion  {self.distortion:.3f}")
        return "\n".join([*lines, *self._peak_lines(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _peak_lines(self) -> list[str]:
        if not self.peaks:
            return []
        lines = [
            f"  {peak.waiting_us:6g}  {peak.f_tau_mhz:11.2f}  {peak.f_t_prime_mhz:10.2f}  "
            f"{peak.height / (self.peaks[0].height or 1):6.2f}  {peak.snr:7.1f}"
            for peak in self.peaks
        ]
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 2 : -1] = [f"  ({len(lines) - _MOST_LINES + 1} more)"]
        return [f"Peaks of interest ({self.pathway}):", "  T (us)  f_tau (MHz)  f_t' (MHz)  height      SNR", *lines]


def predict(
    experiment: ExperimentSource,
    station: StationSource = None,
    *,
    pathway: str | None = None,
    load_s: float | None = None,
) -> Prediction:
    """The cost of the experiment on this station, and its spectrum's peaks with the default window.

    `pathway` is by default the first that the cycle separates. `load_s` is the time between two blocks.
    """
    experiment, apparatus = load_experiment(experiment), apparatus_of(station)
    check_load_time(load_s)
    if pathway is None and not experiment.scan.cycle().separated():
        return assemble(experiment, apparatus, load_s, None, "No SNR: the phase cycle separates no pathway.")
    try:
        check_size(experiment.scene(), experiment.trains())
        response = Response(experiment, chosen_pathway(experiment, pathway), apparatus.gate)
    except TooLargeError as error:
        return assemble(experiment, apparatus, load_s, None, f"No SNR: {error}")
    outcome = response.at(response.trains.rabi_mhz[0], experiment.scan.second_drive)
    return assemble(experiment, apparatus, load_s, (response, outcome))


def check_load_time(load_s: float | None) -> None:
    if load_s is not None and not 0 <= load_s < math.inf:
        raise InputError(f"the load time, {load_s} seconds, must be a finite number of 0 or more")


def chosen_pathway(experiment: Experiment, pathway: str | None) -> str:
    return next(iter(experiment.scan.cycle().separated()), "rephasing") if pathway is None else pathway_name(pathway)


def assemble(
    experiment: Experiment,
    apparatus: Apparatus,
    load_s: float | None,
    simulated: tuple[Response, Outcome] | None,
    *warnings: str,
) -> Prediction:
    costs = costs_of(experiment, apparatus, load_s)
    warnings += (*apparatus_cautions(experiment, apparatus), *model_cautions(experiment))
    if costs.file_bytes > MAX_FILE_BYTES:
        warnings += (f"Disk space: a run file may take {MAX_FILE_BYTES / 1e9:.0f} GB. The run will be refused.",)
    if simulated is None:
        return Prediction(
            **asdict(costs), experiment=experiment, pathway=None, peaks=(), distortion=None, warnings=warnings
        )
    response, outcome = simulated
    peaks = _peaks(experiment, response, outcome)
    with suppress(TooLargeError):
        warnings += tuple(line_cautions(experiment, response.pathway))
    if not peaks:
        warnings += (f"No SNR: these atoms give no {response.pathway} signal.",)
    elif (snr := min(peak.snr for peak in peaks)) < _FAINT_SNR:
        warnings += (f"Noise: at an SNR of {snr:.2g}, the weakest peak of interest will not stand clear of it.",)
    if peaks and outcome.distortion > _HIGH_DISTORTION:
        warnings += ("Distortion: the peaks' heights and shapes will differ visibly from those at a weak drive.",)
    return Prediction(
        **asdict(costs),
        experiment=experiment,
        pathway=response.pathway,
        peaks=peaks,
        distortion=outcome.distortion if peaks else None,
        warnings=warnings,
    )


def _peaks(experiment: Experiment, response: Response, outcome: Outcome) -> tuple[PlannedPeak, ...]:
    spectrum, peaks = outcome.spectrum, []
    for place, snr in zip(response.places, response.snr(outcome, experiment.scan.repetitions_by_row()), strict=True):
        top = top_near(spectrum, place)
        waiting_us, f_tau, f_t_prime = (float(spectrum[axis][at]) for axis, at in zip(spectrum.dims, top, strict=True))
        peaks.append(PlannedPeak(waiting_us, f_tau, f_t_prime, float(abs(spectrum.values[top])), float(snr)))
    return tuple(sorted(peaks, key=lambda peak: -peak.height))
