"""The base of every table in an input file, and the types of its values."""

import difflib
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rydlab_sequences.errors import PlainMessage


class KeyProblem(PlainMessage, ValueError):
    """Raised by a table's validator to blame one key, given as a dotted path below that table."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def suggestion(word: str, known: Iterable[str]) -> str:
    """A closing clause that offers the nearest known word, or else all of them."""
    known = list(known)
    word = word.lower()
    # A forgotten unit is the commonest slip, and too far from the key for a likeness score.
    nearest = [name for name in known if name.lower().startswith(f"{word}_")] or difflib.get_close_matches(word, known)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"


def lower_keys(table: dict[Any, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower()
        if name in lowered:
            raise KeyProblem(str(key), "is given twice, in different letter cases")
        lowered[name] = value
    return lowered


def plain_number(value: Any) -> Any:
    """Refuse what pydantic would quietly take for a number, and read what it would not."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", value):
            raise ValueError("has a comma: write a decimal point, and no thousands separator")
        if re.fullmatch(r"\s*[1-9]\d{0,2}([ .,'’]\d{3}){2,}\s*|\s*\d+[ '’]\d{3}\s*", value):
            raise ValueError("has a thousands separator: leave it out")
        value = value.replace("−", "-")
        try:
            return int(value) if value.strip().isdigit() else float(value)
        except ValueError:
            raise ValueError("must be a number, without a unit") from None
    return value


def _choice(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(plain_number)]
NotNegative = Annotated[float, Field(ge=0), BeforeValidator(plain_number)]
Whole = Annotated[int, BeforeValidator(plain_number)]
AnyCase = BeforeValidator(_choice)


class Table(BaseModel):
    """Frozen, finite, deaf to the letter case of its keys and strict about their spelling."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        table = lower_keys(table)
        for key in table:
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields)
                missing = [
                    name for name, field in cls.model_fields.items() if field.is_required() and name not in table
                ]
                if missing and not any(repr(name) in hint for name in missing):
                    hint = f"the table lacks {' and '.join(missing)}, and takes {', '.join(cls.model_fields)}"
                raise KeyProblem(key, f"is not a known key; {hint}")
        return table
