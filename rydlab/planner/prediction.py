"""What an experiment will cost and show."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.observables import MEAN, observable_of
from rydlab.analysis.spectroscopy.interest import top_near
from rydlab.analysis.spectroscopy.pathways import pathway_name
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab.inputs.wording import duration
from rydlab.simulation.concerns import concerns
from rydlab.simulation.drive import Drive
from rydlab.simulation.response import Outcome, Response
from rydlab.simulation.scope import is_one_spectrum, require_one_spectrum
from rydlab.simulation.trust import ModelGap, model_gap
from rydlab.station.config import StationSource
from rydlab.store import MAX_FILE_BYTES
from rydlab_sim.core import TooLargeError, check_scene

from .apparatus import Apparatus, apparatus_of
from .costs import Costs, check_load_time, costs_of
from .descent import RABI_ERRORS

_MOST_LINES = 12


@dataclass(frozen=True)
class PlannedPeak:
    """A peak that is expected at (`f_tau_mhz`, `f_t_prime_mhz`), in the spectrum at `waiting_us`."""

    waiting_us: float
    f_tau_mhz: float
    f_t_prime_mhz: float
    height: float
    """The spectrum's magnitude in µs², before any correction for an ion counter."""
    snr: float
    """The height over the spectrum's rms complex noise."""


@dataclass(frozen=True, repr=False)
class Prediction(Costs):
    """What an `experiment` will cost and show. Print it for a summary.

    It takes `shots` in `blocks`, spends `load_time_s` between blocks, and fills `file_bytes`. The peaks are those of
    `pathway`. `distortion` is the largest difference from the weak-drive spectrum, as a share of the strongest peak.
    `warnings` are sentences. `snr_if_off` is the SNR if the Rabi frequency is 5% off.
    """

    experiment: Experiment
    pathway: str | None
    peaks: tuple[PlannedPeak, ...]
    """The peaks of interest, strongest first. Empty for a sequence or a sweep, and where a warning says why."""
    distortion: float | None
    warnings: tuple[str, ...]
    snr_if_off: float | None = None
    distortion_if_off: float | None = None
    """The worse of what a Rabi frequency gives that is 5% too low, or 5% too high."""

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
            f"  Points      {self.points:,} ({self._factors(int(np.count_nonzero(shots)))})",
            f"  Shots       {self.shots:.3g} (a point gets {each}){replicas}",
            f"  Lab time    {duration(self.lab_time_s)} in {self.blocks:,} block{'s' * (self.blocks > 1)}{loads}",
            f"  Pulse time  {duration(self.pulse_time_s)} (no dead time or loads, as the paper counts)",
            f"  Disk space  {self.file_bytes / 1e6:,.1f} MB",
        ]
        if self.distortion is not None:
            lines.append(f"  Distortion  {self.distortion:.3f}")
        if self.distortion_if_off is not None:
            off = f"distortion up to {self.distortion_if_off:.3f}, SNR at least {self.snr_if_off:.1f}"
            lines.append(f"  Rabi 5% off {off}")
        lines += self._peak_lines()
        if gap := _gap(self.experiment):
            lines.append(str(gap))
            # This is about a later fit and not about the run, so it is none of the `warnings`.
            if self.peaks and (concern := gap.concern(gap.width_mhz / (self.peaks[0].snr or 1e-30))):
                lines.append(f"Warning: {concern}")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _drive_lines(self) -> list[str]:
        scan, pulses = self.experiment.scan, self.experiment.pulses
        if not self.experiment.is_four_pulse:
            return [f"  Sequence    up to {self.experiment.program.durations_us.max():.4g} us"]
        rabi_mhz, drive = self.experiment.trains([0]).rabi_mhz, Drive.of(self.experiment)
        main = _listed(rabi_mhz[0]) if pulses.relative_areas else f"{pulses.rabi_mhz:g}"
        lines = [f"  Drive       {main} MHz, which turns an atom by {_listed(drive.angles_deg)} degrees"]
        if second := scan.second_drive:
            share = -second.shares[1] / second.shares[0]
            lines.append(f"              less {share:.2g} times a second drive of {_listed(rabi_mhz[-1])} MHz")
        return lines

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
        observable = observable_of(self.experiment.scan.observable, self.experiment.atoms)
        what = self.pathway if observable == MEAN else f"{self.pathway}, {observable.label}"
        return [f"Peaks of interest ({what}):", "  T (us)  f_tau (MHz)  f_t' (MHz)  height      SNR", *lines]


def _listed(values: Iterable[float]) -> str:
    """One number if all are equal."""
    numbers = [f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in values]
    return ", ".join(numbers) if len(set(numbers)) > 1 else numbers[0]


def predict(
    experiment: ExperimentSource,
    station: StationSource = None,
    *,
    pathway: str | None = None,
    load_s: float | None = None,
) -> Prediction:
    """What any `experiment` costs on a station, and what to beware of. Nothing is connected to.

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
            return assemble(experiment, apparatus, load_s, response_of(experiment, apparatus, pathway))
        except TooLargeError as error:
            return assemble(experiment, apparatus, load_s, None, f"No SNR: {error}")


def response_of(experiment: Experiment, apparatus: Apparatus, pathway: str | None) -> Response:
    scan = experiment.scan
    detector = apparatus.detector_for(observable_of(scan.observable, experiment.atoms))
    check_scene(experiment.scene())
    usual = next(iter(scan.cycle().separated()), "rephasing")
    return Response(experiment, pathway_name(pathway if pathway is not None else scan.pathway or usual), detector)


def assemble(
    experiment: Experiment,
    apparatus: Apparatus,
    load_s: float | None,
    response: Response | None,
    *warnings: str,
    held: Response | None = None,
) -> Prediction:
    """`response` is the experiment's own. Distortion is that of `held`, if the experiment was made from another."""
    costs = costs_of(experiment, apparatus, load_s)
    pathway = response.pathway if response else None
    warnings += (*apparatus.concerns(experiment.program), *(apparatus.doubts if response else ()))
    warnings += tuple(concerns(experiment, simulated=apparatus.simulated or bool(response), pathway=pathway))
    if costs.file_bytes > MAX_FILE_BYTES:
        warnings += (f"Disk space: a run file may take {MAX_FILE_BYTES / 1e9:.0f} GB. The run will be refused.",)
    if response and not response.reference.places:
        warnings += (f"No SNR: these atoms give no {response.pathway} signal.",)
    bare = Prediction(
        **asdict(costs), experiment=experiment, pathway=pathway, peaks=(), distortion=None, warnings=warnings
    )
    if not (response and response.reference.places):
        return bare
    drive, shots, held = Drive.of(experiment), response.shots_of(experiment), held or response
    outcomes = [held.at(drive.times(off)) for off in RABI_ERRORS]
    return replace(
        bare,
        peaks=_peaks(response, response.at(drive), shots),
        distortion=held.at(drive).distortion,
        warnings=(*warnings, *response.concerns(experiment)),
        snr_if_off=min(float(held.snr(outcome, shots).min()) for outcome in outcomes),
        distortion_if_off=max(outcome.distortion for outcome in outcomes),
    )


def _gap(experiment: Experiment) -> ModelGap | None:
    """An experiment beyond the models still has its costs."""
    with suppress(InputError):
        return model_gap(experiment)
    return None


def _peaks(response: Response, outcome: Outcome, shots: NDArray[np.int64]) -> tuple[PlannedPeak, ...]:
    spectrum, peaks = response.reference.spectrum.copy(data=outcome.spectrum), []
    for place, snr in zip(response.reference.places, response.snr(outcome, shots), strict=True):
        top = top_near(spectrum, place)
        waiting_us, f_tau, f_t_prime = (float(spectrum[axis][at]) for axis, at in zip(spectrum.dims, top, strict=True))
        peaks.append(PlannedPeak(waiting_us, f_tau, f_t_prime, float(abs(spectrum.values[top])), float(snr)))
    return tuple(sorted(peaks, key=lambda peak: -peak.height))
