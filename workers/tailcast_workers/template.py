"""Numbers into a simulator's input text, and out of its output text."""

import re
from collections.abc import Mapping

PLACEHOLDER = re.compile(r"\{\{\s*(?P<name>[^\W\d]\w*)\s*(?::(?P<format>[^{}]*?)\s*)?\}\}")

# Fortran writes 1.5D+03, and drops the letter from a three-digit exponent: 1.234-100.
_NUMBER = r"""(?P<sign>[-+]?)(?:
    (?P<bare>\d*\.\d+)(?P<bare_exponent>[-+]\d{3})(?![\d.])
  | (?P<digits>\d+\.?\d*|\.\d+)(?:[ed](?P<exponent>[-+]?\d+))?
  | (?P<word>inf(?:inity)?|nan)\b)"""
_ALONE = re.compile(_NUMBER, re.VERBOSE | re.IGNORECASE | re.ASCII)
# Digits within a name, such as x1, are no number; a sign may start one, as in 1.0-2.0.
_IN_TEXT = re.compile(rf"(?:(?<![\w.])|(?=[-+])(?<![a-z_])){_NUMBER}", _ALONE.flags)


def render(text: str, inputs: Mapping[str, float]) -> str:
    return PLACEHOLDER.sub(lambda match: format(inputs[match["name"]], match["format"] or ""), text)


def _value(match: re.Match[str]) -> float:
    if match["word"]:
        return float(match["sign"] + match["word"])
    exponent = match["bare_exponent"] or match["exponent"] or 0
    return float(f"{match['sign']}{match['bare'] or match['digits']}e{exponent}")


def read_number(text: str) -> float | None:
    match = _ALONE.fullmatch(text.strip())
    return _value(match) if match else None


def last_number(text: str) -> float | None:
    # Look at the end first: a log may be very long.
    for part in (text[-4096:].partition("\n")[2], text):
        last = None
        for last in _IN_TEXT.finditer(part):  # noqa: B007
            pass
        if last:
            return _value(last)
    return None
