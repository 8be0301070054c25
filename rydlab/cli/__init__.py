"""The command line. Each module in `commands` is one command, and imports what is heavy only when it runs."""

import io
import pkgutil
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any

import typer

from . import commands


def build_app(wanted: str = "") -> typer.Typer:
    """With only the `wanted` command, if there is one of that name, so that it starts sooner."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_rydlab)
    modules = {module.name.strip("_"): module.name for module in pkgutil.iter_modules(commands.__path__)}
    for name in [wanted] if wanted in modules else modules:
        command = import_module(f"{commands.__name__}.{modules[name]}").command
        # Without a short help of its own, the list of commands cuts each sentence off.
        app.command(name, short_help=command.__doc__)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 after a user's mistake and 1 after a failure of an instrument or the disk."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page has no τ.
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            words = sys.argv[1:] if arguments is None else arguments
            build_app(*words[:1])(arguments, prog_name="rydlab")
    except Exception as error:
        from rydlab.inputs.errors import InputError, RunFailed
        from rydlab_drivers import InstrumentFault

        if not isinstance(error, InputError | RunFailed | InstrumentFault):
            raise
        print(f"rydlab: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    # A closed terminal or pipe must not end a run.
    with suppress(OSError, ValueError):
        print(f"rydlab: warning: {message}", file=sys.stderr)


def _print_version(wanted: bool) -> None:
    if wanted:
        import rydlab

        print(f"rydlab {rydlab.__version__}")
        raise typer.Exit


def _rydlab(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Microwave two-dimensional spectroscopy of Rydberg atoms. Start with: rydlab run dimer"""
