import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rydlab.cli.axes import read_pairs
from rydlab.cli.detection import read_detection
from rydlab.cli.options import SetOption, read_experiment

if TYPE_CHECKING:
    from rydlab import Run

_ARRAY_SUFFIXES = (".h5", ".hdf5", ".hdf", ".mat", ".npy", ".npz")
_OPTIONS = {
    "a Pulser sequence": ("experiment", "set", "variable"),
    "counts": ("experiment", "set", "column", "decimal"),
    "shots": ("atoms", "experiment", "set", "column", "ignore", "decimal", "detect"),
    "traces": ("atoms", "traces", "axis", "sample-ns", "start-ns", "signal-ns", "baseline-ns", "detect"),
}
Texts = list[str] | None


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Shots or counts (CSV), traces (HDF5, .npz, .npy), or a Pulser sequence (.json)."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="F.h5|F.toml", help="The new run file, or experiment file.")],
    atoms: Annotated[
        int | None, typer.Option(metavar="N", help="Of shots: the atoms in one aggregate. Further sites are replicas.")
    ] = None,
    experiment: Annotated[
        str | None, typer.Option("--experiment", metavar="EXPERIMENT", help="The atoms: a preset or a TOML file.")
    ] = None,
    settings: SetOption = None,
    column: Annotated[
        Texts, typer.Option(metavar="NAME=HEADING", help='What a heading means, as in "tau_ns=Delay 1".')
    ] = None,
    ignore: Annotated[Texts, typer.Option(metavar="HEADING", help="Of shots: a column that is no axis.")] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="The decimal mark, if the numbers do not show it.")
    ] = None,
    traces: Annotated[str | None, typer.Option(metavar="DATASET", help="The dataset that holds the traces.")] = None,
    axis: Annotated[
        Texts, typer.Option(metavar="NAME=DATASET", help="An axis of the traces, as in frequency_ghz=table/column.")
    ] = None,
    sample_ns: Annotated[float | None, typer.Option(help="From one sample of a trace to the next.")] = None,
    start_ns: Annotated[float | None, typer.Option(help="The time of a trace's first sample; by default 0.")] = None,
    signal_ns: Annotated[str | None, typer.Option(metavar="FROM:TO", help="The window of the signal.")] = None,
    baseline_ns: Annotated[str | None, typer.Option(metavar="FROM:TO", help="The window of a trace's zero.")] = None,
    detect: Annotated[Texts, typer.Option(metavar="KEY=VALUE", help="A setting of the detector, as in lost=s.")] = None,
    variable: Annotated[
        Texts, typer.Option(metavar="NAME=VALUES", help="Of a variable of Pulser's, as in t=[100,200].")
    ] = None,
) -> None:
    """Make a run file from shots, traces or counts of other software, or an experiment file from Pulser's JSON."""
    from rydlab.exchange import from_pulser
    from rydlab.exchange.exporting import write_text
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.toml_text import parse_value

    options: dict[str, Any] = {"atoms": atoms, "experiment": experiment, "set": settings}
    options |= {"column": column, "ignore": ignore}
    options |= {"decimal": decimal, "traces": traces, "axis": axis, "detect": detect, "variable": variable}
    options |= {"sample-ns": sample_ns, "start-ns": start_ns, "signal-ns": signal_ns, "baseline-ns": baseline_ns}
    given = {name: value for name, value in options.items() if value not in (None, [])}
    kind = _kind(source, given)
    if stray := [name for name in given if name not in _OPTIONS[kind]]:
        raise InputError(f"{source}: is read as {kind}, to which --{stray[0]} does not apply")
    if kind != "a Pulser sequence":
        print(_import_traces(source, out, given) if kind == "traces" else _import_table(source, out, kind, given))
        print(f"Run file: {out}")
        return
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a Pulser sequence becomes an experiment file, whose name must end in .toml")
    variables = {name: parse_value(text, "--variable") for name, text in read_pairs("--variable", variable).items()}
    write_text(out, read_experiment(from_pulser(source, experiment, variables=variables), settings).to_toml())
    print(f"Experiment file: {out}")


def _kind(source: Path, given: dict[str, Any]) -> str:
    from rydlab.exchange.shots_table import holds_shots

    if source.suffix.lower() == ".json":
        return "a Pulser sequence"
    if "sample-ns" in given or (source.suffix.lower() in _ARRAY_SUFFIXES and "experiment" not in given):
        return "traces"
    return "shots" if "atoms" in given or holds_shots(source.expanduser()) else "counts"


def _import_table(source: Path, out: Path, kind: str, given: dict[str, Any]) -> "Run":
    from rydlab.exchange import import_counts, import_shots
    from rydlab.inputs.errors import InputError

    experiment = read_experiment(given["experiment"], given.get("set")) if "experiment" in given else None
    reading: dict[str, Any] = {"columns": read_pairs("--column", given.get("column")), "decimal": given.get("decimal")}
    if kind == "counts":
        if experiment is None:
            described = "a preset or a file that describes the atoms and pulses"
            raise InputError(f"{source}: counts need --experiment, {described}; single shots need --atoms")
        return import_counts(source, experiment, out, **reading)
    if "set" in given and experiment is None:
        raise InputError("--set needs --experiment")
    reading |= {"atoms": given.get("atoms"), "experiment": experiment, "ignore": given.get("ignore", ())}
    return import_shots(source, out, **_with_detection(reading, given))


def _import_traces(source: Path, out: Path, given: dict[str, Any]) -> "Run":
    from rydlab.exchange import import_traces
    from rydlab.inputs.errors import InputError

    if absent := [f"--{name}" for name in ("sample-ns", "signal-ns") if name not in given]:
        raise InputError(f"{source}: traces need {' and '.join(absent)}, as in --sample-ns 1 --signal-ns 480:500")
    reading = {
        name.replace("-", "_"): given[name] for name in ("atoms", "traces", "sample-ns", "start-ns") if name in given
    }
    for name in {"signal-ns", "baseline-ns"} & given.keys():
        try:
            opens, closes = map(float, re.split("[:,]", given[name].strip("[]() ")))
        except ValueError:
            raise InputError(f"--{name} {given[name]} must be two times, as in 480:500") from None
        reading[name.replace("-", "_")] = opens, closes
    reading["axes"] = read_pairs("--axis", given.get("axis"))
    return import_traces(source, out, **_with_detection(reading, given))


def _with_detection(arguments: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    from rydlab.inputs.errors import InputError

    detection = read_detection(given.get("detect"))
    if taken := detection.keys() & {*arguments, "source", "path", "out"}:
        raise InputError(f"--detect cannot set {min(taken)}, which has an option of its own")
    return arguments | detection
