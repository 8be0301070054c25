"""Reading and writing TOML, with messages for the slips that people make in it."""

import json
import re
import tomllib
from typing import Any

from rydlab.inputs.errors import InputError

_COMMA_HINT = "has a comma inside a number: write a decimal point, and no thousands separator"


def parse_toml(text: str, source: str) -> dict[str, Any]:
    lines = text.split("\n")
    try:
        # Text pasted from a web page or a word processor often has no-break spaces.
        data = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()[:120]
        comma = re.search(r"=\s*[-+]?\d+,\d|\d,0\d", line)
        raise InputError(
            f"{source}: line {number}: {line!r} {_COMMA_HINT if comma else f'is no TOML: {error}'}"
        ) from None
    for number, line in enumerate(lines, start=1):
        _refuse_ambiguous_commas(line, f"{source}: line {number}")
    return data


def _refuse_ambiguous_commas(line: str, where: str) -> None:
    """[10, 1,5] is valid TOML for three numbers, but was probably meant as two."""
    code = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
    for entries in re.findall(r"\[([-+\d,\s]+)\]", code):
        if re.search(r"\d,\d", entries) and re.search(r"\d,\s+[-+]?\d", entries):
            raise InputError(
                f"{where}: [{entries}] in {line.strip()[:120]!r} may hold a decimal comma: "
                "write a decimal point, or a space after every comma"
            )


def parse_value(text: str, source: str) -> Any:
    """One value as typed on a command line or in a form: TOML, or else a bare word."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    _refuse_ambiguous_commas(text, source)
    return parsed["value"] if len(parsed) == 1 else text


def format_value(value: Any) -> str:
    """The reverse of `parse_value`. General TOML writers spread a position over five lines."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {format_value(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        entries = [format_value(entry) for entry in value]
        if entries and entries[0].startswith("[") and sum(map(len, entries)) > 100:
            return "[\n" + "".join(f"    {entry},\n" for entry in entries) + "]"
        return f"[{', '.join(entries)}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").replace("\xa0", "\\u00a0")


def format_toml(data: dict[str, Any]) -> str:
    """Plain keys first, then one section for each table."""
    lines = [f"{key} = {format_value(value)}" for key, value in data.items() if not isinstance(value, dict)]
    for name, table in data.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(f"{key} = {format_value(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"
