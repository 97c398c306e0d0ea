"""The sentences of the ways to fail."""

from collections.abc import Mapping
from statistics import median
from typing import Any

Document = Mapping[str, Any]

DRIVERS_NAMED = 3
CLEARLY = 1.5  # times as far from its median as the rest, from which an element is singled out


def mode_sentences(modes: list[Document], of_event: bool, where: str) -> list[str]:
    """`where` is a clause that names the value of a curve, or empty."""
    one, many = ("it fails", "failures") if of_event else ("it gets so far", "such extremes")
    said = [
        f"{one} {_how(mode)}."
        if len(modes) == 1
        else f"{_percent(mode['share'])} of {many} come {_how(mode)}."
        for mode in modes
    ]
    said = [f"{where}, {text}" for text in said] if where else said
    return [text[0].upper() + text[1:] for text in said]


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _how(mode: Document) -> str:
    """Names the inputs that carry a tenth of the mode or more."""
    drivers = [item for item in mode["drivers"].items() if abs(item[1]) >= 0.1][:DRIVERS_NAMED]
    causes = [_cause(name, share, mode.get("shapes", {}).get(name)) for name, share in drivers]
    return f"when {_listed(causes)}" if causes else "when many inputs each stray a little"


def _cause(name: str, share: float, shape: Document | None) -> str:
    if not shape:
        return f"{name} is {'high' if share > 0 else 'low'}"
    trend = "high in places and low in others" if shape["trend"] == "mixed" else shape["trend"]
    most = _standing_out(name, shape)
    return f"{name} is {trend}" + (f" (most of all {_listed(most)})" if most else "")


def _standing_out(name: str, shape: Document) -> list[str]:
    """The strongest elements, as far as they stand clearly above the rest."""
    rows = zip(shape["elements"], shape["values"], shape["medians"], strict=True)
    moves = {f"{name}[{at}]": abs(float(value) - float(usual)) for at, value, usual in rows}
    strongest: list[str] = shape["strongest"]
    if shape["positions"]:  # in a field, the neighbours of a peak are always near it
        return strongest[:1] * (max(moves.values()) > CLEARLY * median(moves.values()))
    for count in range(1, len(strongest) + 1):
        rest = [move for element, move in moves.items() if element not in strongest[:count]]
        if rest and min(moves.get(one, 0) for one in strongest[:count]) > CLEARLY * max(rest):
            return strongest[:count]
    return []
