"""What an experiment will cost and show."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from rydlab.analysis.spectroscopy.interest import top_near
from rydlab.analysis.spectroscopy.pathways import pathway_name
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab.inputs.wording import duration
from rydlab.simulation.concerns import concerns
from rydlab.simulation.response import Outcome, Response
from rydlab.simulation.scope import is_one_spectrum, require_one_spectrum
from rydlab.station.config import StationSource
from rydlab.store import MAX_FILE_BYTES
from rydlab_sim.core import TooLargeError, check_scene

from .apparatus import Apparatus, apparatus_of
from .costs import Costs, costs_of

_MOST_LINES = 12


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
    """The peaks of interest, strongest first. Empty for a sequence or a sweep, and where a warning says why."""
    distortion: float | None
    warnings: tuple[str, ...]

    @property
    def snr(self) -> float | None:
        """Of the weakest peak of interest."""
        return min((peak.snr for peak in self.peaks), default=None)

    def __repr__(self) -> str:
        program, scan = self.experiment.program, self.experiment.scan
        shots = program.repetitions_by_row()
        least, most = shots[shots > 0].min(), shots.max()
        each = f"{most:,}" if least == most else f"{least:,} to {most:,}"
        if self.experiment.disorder:
            each += f" in each of {program.realisations:,} realisations"
        replicas = f", on {scan.replicas:,} replicas at once" if scan.replicas > 1 else ""
        loads = f", of which {duration(self.load_time_s)} for loads" if self.load_time_s else ""
        rounds = "; it repeats until it is stopped, and these figures are for one round" * program.until_stopped
        lines = [
            f"Plan for {self.experiment.name}{rounds}",
            *self._drive_lines(),
            f"  Points      {self.points:,} ({self._factors(np.count_nonzero(shots))})",
            f"  Shots       {self.shots:.3g} (a point gets {each}){replicas}",
            f"  Lab time    {duration(self.lab_time_s)} in {self.blocks:,} block{'s' * (self.blocks > 1)}{loads}",
            f"  Pulse time  {duration(self.pulse_time_s)} (no dead time or loads, as the paper counts)",
            f"  Disk space  {self.file_bytes / 1e6:,.1f} MB",
        ]
        if self.distortion is not None:
            lines.append(f"  Distortion  {self.distortion:.3f}")
        return "\n".join([*lines, *self._peak_lines(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _drive_lines(self) -> list[str]:
        scan, pulses = self.experiment.scan, self.experiment.pulses
        if not self.experiment.is_four_pulse:
            return [f"  Sequence    up to {self.experiment.program.durations_us.max():.4g} us"]
        areas = f" times {', '.join(f'{area:g}' for area in pulses.relative_areas)}" if pulses.relative_areas else ""
        if scan.second_drive:
            areas += f", with a second drive {scan.second_drive.factor:g} times as strong"
        return [f"  Drive       {pulses.rabi_mhz:g} MHz{areas}"]

    def _factors(self, measured_rows: int) -> str:
        program, is_four_pulse = self.experiment.program, self.experiment.is_four_pulse
        factors = [f"{len(axis):,} {axis.name}" for axis in (program.slow.axes if is_four_pulse else program.axes)]
        factors += [f"{measured_rows // program.settings:,} delays"] * is_four_pulse
        return " x ".join(factors + [f"{program.sets} phase sets"] * bool(program.cycle)) or "no sweep"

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
    """What any experiment costs on a station, and what to beware of. Nothing is connected to.

    For a four-pulse scan without a sweep it also gives the spectrum's peaks, with the default window. `station` is a
    station file, by default the simulated lab. `pathway` is by default the first that the cycle separates. `load_s` is
    the time between two blocks, in seconds. Raises `InputError` for a mistake in any of these.
    """
    experiment, apparatus = load_experiment(experiment), apparatus_of(station)
    check_load_time(load_s)
    if pathway is not None:
        require_one_spectrum(experiment, "a pathway's peaks can be predicted")
    if not is_one_spectrum(experiment) or (pathway is None and not experiment.scan.cycle().separated()):
        why = ["No SNR: it needs a phase cycle that separates a pathway."] * is_one_spectrum(experiment)
        return assemble(experiment, apparatus, load_s, None, *why)
    with Progress("Predicting"):
        try:
            check_scene(experiment.scene())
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
    pathway = simulated[0].pathway if simulated else None
    warnings += (*apparatus.concerns(experiment.program), *(apparatus.doubts if simulated else ()))
    warnings += tuple(concerns(experiment, simulated=apparatus.simulated or bool(simulated), pathway=pathway))
    if costs.file_bytes > MAX_FILE_BYTES:
        warnings += (f"Disk space: a run file may take {MAX_FILE_BYTES / 1e9:.0f} GB. The run will be refused.",)
    if simulated is None:
        return Prediction(
            **asdict(costs), experiment=experiment, pathway=None, peaks=(), distortion=None, warnings=warnings
        )
    response, outcome = simulated
    peaks = _peaks(experiment, response, outcome)
    if not peaks:
        warnings += (f"No SNR: these atoms give no {response.pathway} signal.",)
    warnings += tuple(response.concerns(outcome, experiment.scan.repetitions_by_row()))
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
