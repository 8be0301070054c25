from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rydlab.cli.options import ExperimentArgument, SetOption, StationOption, read_experiment

if TYPE_CHECKING:
    from rydlab.experiment import Experiment
    from rydlab.planner import Prediction

SnrOption = Annotated[
    float | None, typer.Option(metavar="X", help="Find the shortest run that gives the weakest peak this SNR.")
]
HoursOption = Annotated[
    float | None, typer.Option(metavar="H", help="Find the best spectrum that this much lab time can give.")
]
ObservableOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="What is measured: mean, pairs, or the number of a site.")
]
ReshapeOption = Annotated[
    bool | None,
    typer.Option(help="Let the pulses' length, the cycle and the grid change. On with --hours or --observable."),
]
DistortionOption = Annotated[
    float | None, typer.Option(metavar="D", help="The most that the plan may distort the spectrum; 0.1 if not given.")
]


def command(
    experiment: ExperimentArgument,
    snr: SnrOption = None,
    hours: HoursOption = None,
    observable: ObservableOption = None,
    reshape: ReshapeOption = None,
    max_distortion: DistortionOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Write that run's experiment to this new file.")
    ] = None,
    peaks: Annotated[
        list[str] | None,
        typer.Option("--peak", metavar="F_TAU,F_T'", help="A peak of interest in MHz, in place of all strong ones."),
    ] = None,
    pathway: Annotated[str | None, typer.Option(help="By default the first that the phase cycle separates.")] = None,
    equal_areas: Annotated[bool, typer.Option("--equal-areas", help="Keep all pulses equally strong.")] = False,
    one_drive: Annotated[bool, typer.Option("--one-drive", help="Add no second drive to cancel distortion.")] = False,
    sparse: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Measure only this share of the delay pairs, as in 0.2.")
    ] = None,
    load_time: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="What your instruments take between two blocks.")
    ] = None,
    station: StationOption = None,
    settings: SetOption = None,
) -> None:
    """Predict any run's time and a spectrum's noise and distortion, or find the best run for an SNR or a night."""
    from rydlab.inputs.errors import InputError

    loaded = read_experiment(experiment, settings)
    if peaks or sparse is not None:
        from rydlab.simulation.scope import require_one_spectrum

        require_one_spectrum(loaded, "--peak and --sparse work")
    if peaks:
        loaded = loaded.with_changes({"scan.peaks_mhz": [_position(peak) for peak in peaks]})
    if sparse is not None:
        loaded = loaded.with_changes({"scan.sparse.share": sparse})
    has_goal = snr is not None or hours is not None
    if not has_goal and (out or equal_areas or one_drive or max_distortion is not None or reshape is not None):
        raise InputError(
            "--out, --max-distortion, --reshape, --equal-areas and --one-drive need --snr, the SNR to reach, or --hours"
        )
    path = out.expanduser() if out else None
    if path:
        _check_new(path)

    from rydlab.inputs.wording import duration
    from rydlab.planner.costs import costs_of
    from rydlab.planner.optimiser import accepted, observing, propose
    from rydlab.planner.task import task_of

    loaded = observing(loaded, observable)
    if not has_goal:
        _print_prediction(loaded, station, pathway, load_time, compare=observable is None)
        return
    choices = {"pathway": pathway, "equal_areas": equal_areas, "one_drive": one_drive, "load_s": load_time}
    task = task_of(station, snr, hours, max_distortion, observable, reshape, **choices)
    best = propose(loaded, task, compare=observable is None)
    given = costs_of(loaded, task.apparatus, load_time)
    print(best)
    ratio = given.shots / best.shots
    compared = f"{ratio:,.1f} times fewer" if ratio >= 1 else f"{1 / ratio:,.1f} times more"
    costs = f"{given.shots:.3g} shots, {duration(given.lab_time_s)}"
    # A plan for some hours uses them up, so its shots are no saving.
    print(f"As given, it takes {costs}." if snr is None else f"That is {compared} shots than as given ({costs}).")
    accepted(best, task)
    if path:
        _write(path, best)
        print(f'Written. To take it: rydlab run "{path}"' + (f' --station "{station}"' if station else ""))
    else:
        print("To keep it, add --out F.toml.")


def _print_prediction(
    experiment: "Experiment", station: Path | None, pathway: str | None, load_s: float | None, *, compare: bool
) -> None:
    from rydlab.planner import predict
    from rydlab.planner.advice import other_predictions
    from rydlab.planner.apparatus import apparatus_of
    from rydlab.planner.prediction import response_of

    print(prediction := predict(experiment, station, pathway=pathway, load_s=load_s))
    if compare and prediction.peaks:
        for line in other_predictions(response_of(experiment, apparatus_of(station), pathway), experiment):
            print(line)


def _position(text: str) -> list[float]:
    from rydlab.inputs.errors import InputError

    try:
        f_tau, f_t_prime = map(float, text.strip("()[] ").split(","))
    except ValueError:
        raise InputError(
            f"--peak {text!r} must be two frequencies in MHz with decimal points, as in 1.5,-1.7"
        ) from None
    return [f_tau, f_t_prime]


def _check_new(path: Path) -> None:
    import os

    from rydlab.inputs.errors import InputError

    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is never overwritten; choose another name")
    if not os.path.isdir(path.parent):  # noqa: PTH112, as Path.is_dir raises on a name that is too long
        raise InputError(f"{path}: there is no folder {path.parent}")


def _write(path: Path, plan: "Prediction") -> None:
    from rydlab.inputs.errors import InputError

    heading = f"# Planned for an SNR of {plan.snr:.3g} ({plan.pathway}) at a distortion of {plan.distortion:.3f}\n"
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(heading + plan.experiment.to_toml())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
