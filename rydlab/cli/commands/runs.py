from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rydlab.catalogue import Entry

_WIDEST_COLUMN, _LONGEST_REMARK = 40, 70


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Its subfolders are listed too.")] = Path(),
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="WORD", help="Only runs with all of these in their names, dates or notes."),
    ] = None,
    search: Annotated[
        str, typer.Option(metavar="WORDS", help="The same. A word such as rabi_mhz=8 asks for a setting.")
    ] = "",
    sample: Annotated[str | None, typer.Option(help="Only runs of this sample.")] = None,
    tags: Annotated[list[str] | None, typer.Option("--tag", help="Only runs with this tag; may be repeated.")] = None,
    status: Annotated[str | None, typer.Option(help="Only runs in this state, such as finished or killed.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list with every note in full.")] = False,
) -> None:
    """List and search the runs in a folder, newest first."""
    from rydlab.catalogue import list_runs

    entries = list_runs(folder, " ".join([search, *(words or [])]), sample=sample, tags=tags or (), status=status)
    if as_json:
        print("[" + ",\n ".join(entry.json_line() for entry in entries) + "]")
    elif entries:
        print("\n".join(_table(entries)))
    else:
        print(f"No runs in {folder.absolute()}" + " match" * bool(words or search or sample or tags or status))


def _table(entries: list["Entry"]) -> list[str]:
    rows = [["Began", "File", "Experiment", "State", "Counts", "Shots", "Sample", "Tags", "Latest note"]]
    for entry in entries:
        remark = entry.error or entry.latest_text
        remark = remark if len(remark) <= _LONGEST_REMARK else f"{remark[: _LONGEST_REMARK - 3]}..."
        facts = [entry.local_time, entry.name, entry.title, entry.status, entry.source, f"{entry.shots:.3g}"]
        row = [*facts, entry.sample, ", ".join(entry.tags), remark]
        rows.append(row if "".join(row).isprintable() else list(map(_printable, row)))
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _printable(text: str) -> str:
    """Without the line breaks and control codes that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
