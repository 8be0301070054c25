"""Quantities as people read them."""

import math


def duration(seconds: float) -> str:
    for unit, size, up_to in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 100)):
        if seconds < size * up_to:
            value = seconds / size
            return f"{value:.1f} {unit}" if value < 10 else f"{value:.0f} {unit}"
    return f"{seconds / 86400:,.1f} days"


def rounded(value: float, digits: int = 2, *, sign: str = "-") -> str:
    """To so many significant digits, as 1,200 and not as 1.2e+03. A `sign` of "+" marks positive numbers too."""
    return f"{float(f'{value:.{digits}g}'):{sign}z,.12g}"


def with_error(value: float, error: float | None) -> str:
    """The error to two digits, and the value to match."""
    if not error:
        return f"{value:z.4f}"
    # Points without noise leave an error of rounding, whose digits say nothing.
    decimals = max(0, 1 - math.floor(math.log10(max(error, 1e-11 * abs(value), 1e-30))))
    return f"{value:z.{decimals}f} +/- {error:.{decimals}f}"


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table, with each column set flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
