"""Making a figure, and choosing and writing its file. Every other module here draws between the two."""

import io
import os
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from rydlab.inputs.errors import InputError

FORMATS = (".png", ".pdf", ".svg")


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every figure that pyplot still keeps. This one is never both."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        if self.canvas.manager and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}

    def _repr_png_(self) -> bytes:
        # A notebook knows how to show figures only once pyplot has made one.
        return png_bytes(self, dpi=100)


def new_figure(size_inches: tuple[float, float], *, on_screen: bool = False) -> Figure:
    """A figure for a file needs no display and is not kept by pyplot."""
    if not on_screen:
        return _ShownOnce(size_inches, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size_inches, layout="constrained", FigureClass=_ShownOnce)


def sign(figure: Figure, origin: str) -> None:
    """Say at the foot which run a figure shows."""
    if origin:
        figure.supxlabel(origin, x=0.99, ha="right", fontsize="x-small", color="0.4", parse_math=False)


def png_bytes(figure: Figure, dpi: float) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    return buffer.getvalue()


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
        # Journals refuse the Type 3 fonts that a PDF gets by default.
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(path, dpi=200 if Path(path).suffix.lower() == ".png" else 300)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None
