"""Reading and writing TOML. `toml_slips` knows the mistakes that people make in it; `tables` checks what it holds."""

import json
import math
import re
import tomllib
from typing import Any

from rydlab.inputs.errors import InputError

from .toml_slips import explain_refusal, refuse_misreadings

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_LINE_WIDTH = 100
# JSON leaves these as they are, but TOML forbids them, or an editor or `parse_toml` would change them.
_UNSEEN = re.compile("[\x7f-\xa0\u2000-\u200f\u2028-\u202f\u3000\ufeff]")
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
# Text pasted from a web page or a word processor often has spaces that are none.
_PLAIN_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff", "")
)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The file's tables. Raises an InputError that names `source`, the line and the cause."""
    text = text.translate(_PLAIN_SPACES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {explain_refusal(text, error)}") from None
    refuse_misreadings(text, data, source)
    return data


def parse_value(text: str, source: str) -> Any:
    """One value as typed on a command line or in a form: TOML, or else a bare word."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    refuse_misreadings(text, parsed, source, is_file=False)
    return parsed["value"] if len(parsed) == 1 else text


def format_value(value: Any, indent: str = "") -> str:
    """The reverse of `parse_value`. General TOML writers spread a position over five lines."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignments(value, indent)) + " }" if value else "{}"
    if isinstance(value, list | tuple):
        deeper = indent + "    "
        entries = [format_value(entry, deeper) for entry in value]
        has_tables = any(isinstance(entry, dict) for entry in value)
        has_long_rows = bool(entries) and entries[0].startswith("[") and sum(map(len, entries)) > _LINE_WIDTH
        if has_tables or has_long_rows:
            return "[\n" + "".join(f"{deeper}{entry},\n" for entry in entries) + f"{indent}]"
        return f"[{', '.join(entries)}]"
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return json.dumps(value)


def format_toml(data: dict[str, Any]) -> str:
    """Plain keys first, then one section for each table. TOML has no None, so such a key is left out."""
    lines = _assignments({key: value for key, value in data.items() if not isinstance(value, dict)})
    for name, table in data.items():
        if isinstance(table, dict):
            lines += ["", f"[{_key(name)}]", *_assignments(table)]
    return "\n".join(lines) + "\n"


def _assignments(table: dict[str, Any], indent: str = "") -> list[str]:
    return [f"{_key(key)} = {format_value(value, indent)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _quoted(key)


def _quoted(text: str) -> str:
    # Half a surrogate pair, as in a file name that the system could not decode, is no character of any file.
    quoted = json.dumps(_LONE_SURROGATE.sub("\ufffd", text), ensure_ascii=False)
    return _UNSEEN.sub(lambda found: f"\\u{ord(found[0]):04x}", quoted)
