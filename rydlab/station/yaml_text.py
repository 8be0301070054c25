"""Reading and writing the YAML of a station file, with messages for the slips that people make in it.

`config` checks what the values mean.
"""

import io
import re
from typing import Any

from ruamel.yaml import YAML, YAMLError

from rydlab.inputs.errors import InputError

_MAX_VALUES = 100_000
_TOP_KEY = re.compile(r"(?!urls|events)\w+\s*(:(?!//)|$)", re.IGNORECASE)
# Text that is pasted from a web page or a word processor: odd spaces, a true minus, and marks without width.
_PASTED = str.maketrans(dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\u2060\ufeff"))
_PASTED_MINUS = re.compile(r"(?<=[\s\[{,])[\u2212\u2013](?=\.?\d)")
_QUOTED_OR_COMMENT = re.compile(r"\"(?:[^\"\\]|\\.)*\"|'[^']*'|(?:^|\s)#.*")

# Inside braces, YAML would quietly split 0,5 into the value 0 and a key 5.
_COMMA_IN_BRACES = r"\{[^\[\]]*:\s*[-+]?\d+,\d+(?!\d|\s*:)"
_COMMA_IN_LIST = r"\[(?=[-+\d,\s]*\d,\d)(?=[-+\d,\s]*\d,\s+[-+]?\d)[-+\d,\s]*\]"
_AMBIGUOUS = {
    _COMMA_IN_BRACES: "has a comma in a number: write a decimal point",
    _COMMA_IN_LIST: "may hold a decimal comma: write a decimal point, or a space after every comma",
    r":\s+[“”„‘’]": "has curly quotes: write plain ones",
    r"\{(?:[^{}\[\]]*,)?\s*\w+:[^\s:,{}]+\s*[,}]": "needs a space after the colon",
}
# The parser often notices these only a line later, or takes them for text.
_SLIPS = {
    r"^ *\t": "is indented with a tab; indent with spaces, not tabs",
    r"^\s*(- +)?[\w.]+:[^\s:]": "needs a space after the colon",
    r"^\s*(- +)?[\w.]+\s*=": "has = where YAML needs a colon and a space",
    r"^\s*-[{A-Za-z]": "needs a space after the dash",
    r"^\s*[\w.]+( +[^\s:]+)?\s*$": "lacks the colon after its key",
    r"^```": "is a Markdown fence; delete it and the one at the end",
    r"^\s*(//|;|%)": "is no comment in YAML; begin one with #",
}


def parse_yaml(text: str, source: str) -> Any:
    """The data in `text`, as QCoDeS would read it. Raises `InputError` with the line of a slip."""
    text = _PASTED_MINUS.sub("-", text.translate(_PASTED))
    # Tabs at the end of a line, or before its comment, mean nothing but would stop the parser.
    text = re.sub(r"[ \t]*\t[ \t]*(?=#|$)", " ", text, flags=re.MULTILINE) if "\t" in text else text
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if cause := _cause(line, _AMBIGUOUS):
            raise _at_line(source, lines, number, cause)
    try:
        data = load_yaml(text)
    except (YAMLError, RecursionError, ValueError, TypeError) as error:
        raise _explain(error, lines, source) from None
    _refuse_oversize(data, source)
    _refuse_swallowed_keys(data, lines, source)
    return data


def load_yaml(text: str) -> Any:
    """For text that no person typed."""
    return YAML(typ="safe", pure=True).load(text)


def format_yaml(data: Any) -> str | None:
    """The reverse of `load_yaml`; None if the data hold Python objects."""
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style, writer.representer.sort_base_mapping_type_on_output = False, False
    try:
        writer.dump(data, text)
    except YAMLError:
        return None
    return text.getvalue()


def _cause(line: str, slips: dict[str, str]) -> str | None:
    code = _QUOTED_OR_COMMENT.sub(lambda found: "" if found[0].lstrip().startswith("#") else '""', line)
    return next((cause for pattern, cause in slips.items() if re.search(pattern, code[:1000])), None)


def _at_line(source: str, lines: list[str], index: int, cause: str) -> InputError:
    tables = [line for line in lines[: index + 1] if _TOP_KEY.match(line)]
    if "alerts" in lines[index].lower() or (tables and "alert" in tables[-1].partition(":")[0].lower()):
        # The line may hold a password, and the parser's own words may quote it.
        cause = "is no YAML; put each address in quotes" if cause.startswith("is no YAML") else cause
        return InputError(f"{source}: line {index + 1}, of the alerts, {cause}")
    return InputError(f"{source}: line {index + 1}: {lines[index].strip()[:120]!r} {cause}")


def _explain(error: Exception, lines: list[str], source: str) -> InputError:
    problem, context = getattr(error, "problem", None) or str(error), getattr(error, "context", None) or ""
    if (mark := getattr(error, "problem_mark", None)) is None:
        return InputError(f"{source}: is no YAML: {problem}")
    noticed = min(mark.line, len(lines) - 1)
    began = min(getattr(getattr(error, "context_mark", None), "line", noticed), noticed)
    if "duplicate key" in problem:
        return _at_line(source, lines, noticed, "repeats a key of its table")
    if "escape" in problem:
        return _at_line(source, lines, noticed, "has a backslash in double quotes: use single quotes")
    if "quoted scalar" in context or ("flow" in context and began < noticed):
        return _at_line(source, lines, began, "opens a quote or bracket that is not closed, or a comma is missing")
    written = [index for index in range(noticed + 1) if lines[index].partition("#")[0].strip()]
    for index in sorted({began, *written[-2:]}):
        if cause := _cause(lines[index], _SLIPS):
            return _at_line(source, lines, index, cause)
    if len(written) > 1 and ("block" in context or "mapping values" in problem):
        above, here = (len(lines[index]) - len(lines[index].lstrip()) for index in written[-2:])
        if above != here:
            cause = f"is indented by {here} and line {written[-2] + 1} by {above}; the keys of a table must line up"
            return _at_line(source, lines, noticed, cause)
    return _at_line(source, lines, noticed, f"is no YAML: {problem}")


def _refuse_oversize(data: Any, source: str) -> None:
    """YAML aliases let a small file stand for a huge, or endless, tree."""
    waiting = [data]
    for _ in range(_MAX_VALUES):
        if not waiting:
            return
        node = waiting.pop()
        waiting += node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    raise InputError(f"{source}: has more than the limit of {_MAX_VALUES:,} values")


def _refuse_swallowed_keys(data: Any, lines: list[str], source: str) -> None:
    """Where a table's only line has a slip, YAML reads the table as text and complains of nothing."""
    tables = data.items() if isinstance(data, dict) else ()
    for key, value in tables:
        if isinstance(value, str) and str(key).lower() in ("init", "timing", "recovery", "roles", "interlocks"):
            for index, line in enumerate(lines):
                if line.strip() and value.startswith(line.partition("#")[0].strip()) and (why := _cause(line, _SLIPS)):
                    raise _at_line(source, lines, index, why)
        _refuse_swallowed_keys(value, lines, source)
