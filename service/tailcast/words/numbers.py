"""Numbers with the digits that they are worth."""

import math
from typing import Any

NEGLIGIBLE = 1e-4  # of an interval's upper end


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def number(value: float | str, error: float | str | None) -> str:
    """With the digits that its error bar leaves meaningful."""
    value, error, digits = float(value), float(error or 0), 6
    if error and value and 0 < abs(value / error) < math.inf:
        digits = min(max(math.ceil(math.log10(abs(value) / error)) + 1, 3), 15)
    return f"{value:.{digits}g}"


def reaches_zero(interval: Any) -> bool:
    """Of a probability: its lower end is not zero, but too small to mean anything."""
    return 0 < float(interval[0]) < NEGLIGIBLE * float(interval[1])


def brief(value: Any, digits: int) -> str:
    """A number, a text, or the ends of a vector."""
    if isinstance(value, str):
        return value
    if not hasattr(value, "__len__"):
        return f"{value:.{digits}g}"
    if len(value) <= 4:
        return f"[{', '.join(brief(item, digits) for item in value)}]"
    first, second, last = (brief(value[at], digits) for at in (0, 1, -1))
    return f"[{first}, {second}, ..., {last}] ({len(value):,} values)"


def as_passed(value: Any) -> str:
    """An input of a call. A model may take 6 and refuse 6.0, so the two must look different."""
    text = brief(value, 10)
    return f"{text}.0" if isinstance(value, float) and text.lstrip("-").isdigit() else text


def bounds_nothing(high: str) -> bool:
    """Of the upper end of a probability that was not seen, as printed. "Below 1" is no news."""
    return float(high) >= 1
