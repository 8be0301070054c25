from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rydlab.cli.axes import AtOption, OverOption, read_at, read_over
from rydlab.cli.detection import DetectOption, ObservableOption, read_detection
from rydlab.cli.options import SetOption, WindowWidthOption, read_experiment

if TYPE_CHECKING:
    from rydlab.analysis.run import Run

_HDF5_SIGNATURE = b"\x89HDF"
Pair = tuple[float, float] | None


def command(
    source: Annotated[
        Path, typer.Argument(metavar="F.h5", help="A run file; or an experiment or a preset, for its pulse train.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="F.png", help="A .png, .pdf or .svg; by default F.png.")] = None,
    kind: Annotated[
        str | None,
        typer.Option(help="curve, map, spectrum, readings; number, site, pattern, correlation; arrivals, loading."),
    ] = None,
    over: OverOption = None,
    at: AtOption = None,
    reading: Annotated[str | None, typer.Option(metavar="NAME", help="Draw this reading of the station.")] = None,
    observable: ObservableOption = None,
    detect: DetectOption = None,
    curve: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fit this curve and draw it too, as `fit --curve`; or none.")
    ] = None,
    pulses: Annotated[
        bool, typer.Option("--pulses", help="Draw the pulse train of the point that --at names.")
    ] = False,
    settings: SetOption = None,
    pathway: Annotated[
        str | None,
        typer.Option(help="rephasing, nonrephasing, double_quantum, absorptive, uncycled, or quanta such as 1,-1."),
    ] = None,
    part: Annotated[
        str | None, typer.Option(help="magnitude, real, imaginary or phase. By default two of them.")
    ] = None,
    scale: Annotated[str | None, typer.Option(help="arcsinh (default) or linear.")] = None,
    window: Annotated[str | None, typer.Option(help="gaussian (default), hann or none.")] = None,
    window_width: WindowWidthOption = None,
    zero_fill: Annotated[int | None, typer.Option(help="Frequencies for each delay; by default 4.")] = None,
    waiting_us: Annotated[float | None, typer.Option(help="A scanned waiting time; by default the first.")] = None,
    phase_set: Annotated[int | None, typer.Option(help="Draw this phase set alone, counted from 0.")] = None,
    xlim: Annotated[Pair, typer.Option(metavar="LOW HIGH", help="The ends of the x axis, in its unit.")] = None,
    ylim: Annotated[Pair, typer.Option(metavar="LOW HIGH", help="The ends of the y axis, in its unit.")] = None,
    clim: Annotated[Pair, typer.Option(metavar="LOW HIGH", help="The ends of the colour bar, in its unit.")] = None,
    contours: Annotated[int | None, typer.Option(metavar="N", help="Draw N lines of equal height on a map.")] = None,
    mask_phase: Annotated[
        bool | None,
        typer.Option("--mask-phase/--no-mask-phase", help="Leave the phase blank where there is only noise (default)."),
    ] = None,
    title: Annotated[str | None, typer.Option(help='In place of the heading; "" for a bare figure.')] = None,
    size_inches: Annotated[Pair, typer.Option(metavar="WIDTH HEIGHT", help="Of the whole figure.")] = None,
) -> None:
    """Draw a run's curve, map, spectrum or readings, or an experiment's pulse train, into a file."""
    from rydlab.analysis.run import open_run
    from rydlab.analysis.views import UNCYCLED, View
    from rydlab.figures import figure_path
    from rydlab.inputs.errors import InputError

    if (
        phase_set is not None
        and not pulses
        and _is_run(source)
        and View(pathway := pathway or UNCYCLED).pathway != UNCYCLED
    ):
        raise InputError(f"--phase-set picks uncycled values, but the pathway {pathway} needs all sets")
    view = {"kind": kind, "over": read_over(over), "reading": reading, "observable": observable, "pathway": pathway}
    look = {"part": part, "scale": scale, "window": window, "window_width": window_width, "zero_fill": zero_fill}
    choices = _given(view | look | {"mask_phase": mask_phase})
    ends = {"xlim": xlim, "ylim": ylim, "clim": clim}
    style = _given(ends | {"contours": contours, "title": title, "size_inches": size_inches})
    held = {"waiting_us": waiting_us, "phase_set": phase_set}
    point = _given(held) | read_at(at)
    if pulses or not _is_run(source):
        if unused := [*choices, *style, *["curve"] * bool(curve), *["detect"] * bool(detect)]:
            raise InputError(f"--{unused[0].replace('_', '-')} is for the results of a run, not for a pulse train")
        out = _draw_pulses(source, out, settings, point)
    elif settings:
        raise InputError("--set changes an experiment whose pulses are drawn; a run's results stay as they were taken")
    else:
        run = open_run(source, **read_detection(detect))
        out = figure_path(source, out, ".png")
        _draw_run(run, out, curve, choices | ({"at": point} if point else {}), style)
    print(f"Figure: {out}")


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _draw_run(run: "Run", out: Path, curve: str | None, choices: dict[str, Any], style: dict[str, Any]) -> None:
    from rydlab.analysis.views import View
    from rydlab.fitting import fit_curve
    from rydlab.inputs.errors import InputError

    view, fit = View(**choices).resolved(run), None
    is_plain_curve = view.kind == "curve" and len(view.over) == 1 and not {"reading", "observable"} & set(choices)
    if curve and curve.lower() != "none":
        if choices.get("kind", "curve").lower() != "curve":
            raise InputError(f"--curve draws a fit over a curve, not over the view {choices['kind']!r}")
        fit = fit_curve(run, curve, **choices)
    elif not curve and run.layout.curve and is_plain_curve:
        # Nobody asked for this fit, so a run with too few points is still drawn.
        with suppress(InputError):
            fit = fit_curve(run, **choices)
    if fit:
        fit.plot(out, **style)
        print(fit)
    else:
        run.plot(out, **choices, **style)


def _draw_pulses(source: Path, out: Path | None, settings: list[str] | None, point: dict[str, float]) -> Path:
    from rydlab.analysis.run import RunFollower
    from rydlab.figures import figure_path, pulses_figure
    from rydlab.inputs.errors import InputError

    if (stated := RunFollower(source).experiment if _is_run(source) else str(source)) is None:
        raise InputError(f"{source} was imported without an experiment, so its pulses are not known")
    experiment = read_experiment(stated, settings)
    out = figure_path(source, out, ".pulses.png")
    pulses_figure(experiment, out, point)
    return out


def _is_run(source: Path) -> bool:
    """A file that is neither kind gets the message of the kind that its name suggests."""
    try:
        with source.expanduser().open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE or source.suffix.lower() not in (".toml", ".txt")
    except OSError:
        return source.suffix.lower() not in (".toml", "")
