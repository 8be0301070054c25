"""Making a figure, and choosing and writing its file. Every other module here draws between the two."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from rydlab.inputs.errors import InputError

FORMATS = (".png", ".pdf", ".svg")


def new_figure(size_inches: tuple[float, float], *, on_screen: bool = False) -> Figure:
    """A figure for a file needs no display and is not kept by pyplot."""
    if not on_screen:
        return Figure(size_inches, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size_inches, layout="constrained")


def check_figure_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{os.fspath(path)}: a figure's name must end in {', '.join(FORMATS)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"{os.fspath(path)}: the folder {Path(path).parent} does not exist")


def figure_path(run_file: Path, chosen: Path | None, suffix: str) -> Path:
    """Where a command draws: where it is told, or beside the run file. Only a spectrum may replace the run's F.png."""
    run_file = run_file.expanduser()
    path = chosen.expanduser() if chosen else run_file.with_suffix(suffix)
    check_figure_path(path)
    if path.resolve() == run_file.resolve():
        raise InputError(f"{path}: is the run file; choose another name with --out")
    if suffix != ".png" and path.resolve() == run_file.with_suffix(".png").resolve():
        raise InputError(f"{path}: is the run's own figure; choose another name, such as {run_file.stem}{suffix}")
    return path


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_figure_path(path)
    try:
        figure.savefig(path, dpi=200)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None
