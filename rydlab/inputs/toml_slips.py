"""The slips that people make in TOML, for `toml_text`: why a line was refused, and which valid lines mislead."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from rydlab.inputs.errors import InputError

_MOST_LEVELS = 64
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|' + r"'''.*?'{3,5}|" + r'"(?:\\[^\n]|[^"\\\n])*"|' + r"'[^'\n]*'|#[^\n]*", re.DOTALL
)
_NUMBER = r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE_START = r"(?:[=\[,]|^)\s*"
_COMMA_HINT = "has a comma inside a number: write a decimal point, and no thousands separator"
# Keys whose value is a count, in which 100.000 can only have been meant as a hundred thousand.
_COUNTS = r"(?:repetitions|count|passes|replicas|realisations|repeat|seed|shots\w*|atoms)"

# The first that fits a line, with its strings and its comment blanked out, is given as the cause.
_SLIPS = [
    (r"^(<{7}|={7}|>{7})", "is a mark of a merge conflict: keep one side, and delete the marks"),
    (r"^```", "is the frame of a code block: delete that line"),
    (r"^\s*(//|;|%|!)", "is no comment: comments begin with #"),
    (r"^\s*[\w.]+\s*:", "has a colon: write key = value"),
    (r"=\s*$", "has no value after the ="),
    (r"[“”„‘’«»]", 'has typographic quotation marks: write the plain ASCII "'),
    (r"[−–—‐‑]", "has a typographic minus or dash: write the plain ASCII -"),
    (r"=\s*[-+]?\d+,\d|\d,0\d", _COMMA_HINT),
    (r"=\s*\d{1,3}(([ '’]\d{3})+|(\.\d{3}){2,})\b", "has a thousands separator: write 100000, or 100_000"),
    (r"=.*(?<![\w.])\d+\.(?!\d)|^[\s\[]*-?\d+\.(?![\w.])", "needs a digit after the decimal point, as in 10.0"),
    (_VALUE_START + r"[-+]?\.\d", "needs a digit before the decimal point, as in 0.5"),
    (_VALUE_START + r"[-+]?0\d", "has a number that begins with a zero: leave that out"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "must have true or false in lower case"),
    (r"=\s*(None|null)\b", "has no value that TOML knows: leave the key out"),
    (r"=.*\d\s*([*/^×·]+|x\s*10)\s*[-\d(p]", "has arithmetic: write the number, as in 1e5; in a step, use quotes"),
    (r"=\s*(\w+\.)?\w*\(", "has round brackets: write a list as [1, 2], and a range as { start = 0, ... }"),
    (r"=.*;", "has a semicolon: put commas between entries, one key on a line, and # before a comment"),
    (r"\d\s+(//|%\s*\w)", "has a comment that does not begin with #"),
    (
        rf"{_VALUE_START}{_NUMBER}\s*(?![eE][-+]?\d)([^\W\d_]|[°%])[^=]*?($|[,\]}}])",
        "has a unit after a number: write the number alone, in the unit that ends the key's name",
    ),
    (r"[\d\]}]\s+[-+\[{]*\s*\d|[\]}]\s*[\[{]", "lacks a comma between two entries"),
    (r"^[^\[{]*,\s*$", "has a comma at its end"),
    (r"^\s*[\w.]+\s*=\s*(?!true|false|inf|nan)[^\W\d]", 'has text without quotation marks: write it as "text"'),
    (r"^\s*\w+ +\w[\w ]*=", "has a space inside a key: write _ in its place"),
]


def explain_refusal(text: str, error: Exception) -> str:
    """The line that tomllib refused with `error`, or the earlier one that is to blame, and what is wrong with it."""
    if isinstance(error, RecursionError):
        return f"is nested more than {_MOST_LEVELS} levels deep"
    lines, code = text.split("\n"), _code(text).split("\n")
    found = re.search(r"at line (\d+)", str(error))
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    blamed, cause = _cause(lines, code, number, str(error))
    return f"line {blamed}: {lines[blamed - 1].strip()[:120]!r} {cause}"


def _cause(lines: list[str], code: list[str], number: int, message: str) -> tuple[int, str]:
    here = code[number - 1]
    if re.search("overwrite|twice|redefine|mutate", message):
        return number, "gives a key or a table for the second time"
    if "\\" in lines[number - 1] and re.search("escape|hex|Unicode", message, re.IGNORECASE):
        return number, "has a backslash between double quotes: write \\\\, or use single quotes, as in 'C:\\data'"
    if here.replace('""', "").count('"') == 1 and not re.search("[“”„]", here):
        return number, "lacks its closing quotation mark"
    opened = _open_brackets(code[: number - 1])
    if opened and re.match(r"\s*(\[[^\W\d][\w.]*\]\s*$|[\w.\"]+\s*=)", here):
        return opened[-1][0], f"opens a {opened[-1][1]} that is never closed"
    if opened and "Unclosed array" in message and re.match(r"\s*[\[{\d\"-]", here):
        before = max(index for index in range(number - 1) if code[index].strip())
        if not code[before].rstrip().endswith((",", "[")):
            return before + 1, "lacks a comma at its end"
    for pattern, cause in _SLIPS:
        if re.search(pattern, here[:1000]):
            return number, cause
    if odd := next((character for character in here if not character.isascii() or character < "\t"), None):
        name = unicodedata.name(odd, "a control character").lower()
        return number, f"has the character U+{ord(odd):04X} ({name}): outside quotes and comments, write plain ASCII"
    if opened := _open_brackets(code[:number]):
        line, bracket = opened[-1]
        if bracket == "{":
            return line, "opens a { that does not close on the same line, as TOML demands"
        if "end of document" in message:
            return line, "opens a [ that is never closed; is the file cut short?"
    return number, f"is no TOML: {message}"


def refuse_misreadings(text: str, data: dict[str, Any], source: str, *, is_file: bool = True) -> None:
    """Raise an InputError if `text`, which is valid TOML for `data`, was probably meant as other numbers."""
    if _levels(data) > _MOST_LEVELS:
        raise InputError(f"{source}: is nested more than {_MOST_LEVELS} levels deep")
    # A value alone has its key at the end of `source`.
    lead = "" if is_file else f"{source} = "
    for place, cause in _misreadings(lead + _code(text)):
        number = text.count("\n", 0, max(place - len(lead), 0))
        line = text.split("\n")[number].strip()[:120]
        raise InputError(f"{source}: {f'line {number + 1}: ' * is_file}{line!r} {cause}")


def _misreadings(code: str) -> Iterator[tuple[int, str]]:
    for found in re.finditer(rf"\b{_COUNTS}\s*=\s*([1-9]\d{{0,2}})\.000\b(?![eE])", code, re.IGNORECASE):
        yield found.start(1), f"may hold a thousands point: write {found[1]}000, or {found[1]}"
    # [10, 1,5] is three numbers, but was probably meant as two. [10,1,5] shows no such doubt.
    for entries in re.finditer(r"\[[-+\d.,\seE_]+\]", code):
        is_spaced = re.search(r"\d,\s+[-+]?\d", entries[0])
        tight = re.search(r"(?<![\d.eE_])\d+,\d+(?![\d.])", entries[0])
        # Several numbers to a line, all without spaces, are a style and no slip.
        is_tight_throughout = re.search(r"\d,\d+,\d", entries[0]) and not re.search(r"\d,[ \t]+[-+]?\d", entries[0])
        if is_spaced and tight and not is_tight_throughout:
            cause = f"may hold a decimal comma in {tight[0]}: write a decimal point, or a space after every comma"
            yield entries.start() + tight.start(), cause


def _code(text: str) -> str:
    """The text with its strings and comments blanked out, and all else in its place."""

    def blank(found: re.Match[str]) -> str:
        spaces = re.sub(r"[^\n]", " ", found[0])
        return spaces if found[0].startswith("#") else '""' + spaces[2:]

    return _STRING_OR_COMMENT.sub(blank, text)


def _open_brackets(code: list[str]) -> list[tuple[int, str]]:
    """The line and the kind of each bracket that is still open after these lines."""
    opened: list[tuple[int, str]] = []
    for number, line in enumerate(code, start=1):
        for bracket in re.findall(r"[\[\]{}]", line):
            if bracket in "[{":
                opened.append((number, bracket))
            elif opened:
                opened.pop()
    return opened


def _levels(data: dict[str, Any]) -> int:
    """Without recursion, which is what a deep file would exhaust."""
    levels, containers = 0, [data.values()]
    while containers:
        inner = [entry for entries in containers for entry in entries if isinstance(entry, dict | list)]
        levels, containers = levels + 1, [entry.values() if isinstance(entry, dict) else entry for entry in inner]  # type: ignore[misc]
    return levels
