"""The sentences of a curve, and of the value that meets a target."""

from collections.abc import Mapping
from typing import Any

from tailcast.words.numbers import bounds_nothing, number, reaches_zero

Document = Mapping[str, Any]
GOOD_FIT = 1.25  # the factor from a fragility function that a point's own error may explain


def varied_name(job: Document) -> str:
    """`inputs.load.mean` is "load.mean", and `quantity.threshold` "the threshold"."""
    table, _, rest = job["vary"]["key"].partition(".")
    return str({"inputs": rest, "quantity": f"the {rest}"}.get(table, job["vary"]["key"]))


def at_which_value(job: Document, found: Document) -> str:
    """Of `[vary]`, the value that the criteria and the ways to fail are about, as a clause."""
    if not (vary := job.get("vary")):
        return ""
    if vary.get("values"):
        return f"with {varied_name(job)} at {vary['values'][0]:g}"
    value = (found.get("solution") or {}).get("value")
    place = "nearest to the target" if value is None else f"at about {value:.3g}"
    return f"with {varied_name(job)} {place}"


def as_answered(job: Document) -> Document:
    """The job's quantity, as it is in the first point of its curve or in its target."""
    vary, asked = job.get("vary") or {"key": ""}, job["quantity"]
    table, _, key = vary["key"].partition(".")
    return (
        {**asked, key: vary["values"][0]} if table == "quantity" and vary.get("values") else asked
    )


def curve_sentences(job: Document, found: Document, unit: str) -> list[str]:
    if not found.get("curve"):
        return []
    name, is_chance = varied_name(job), job["quantity"]["kind"] == "probability"
    lines = [
        f"With {name} at {row['value']:g}, it is {_figure(row, unit, is_chance)}."
        for row in found["curve"][1:]
    ]
    if fit := (found.get("diagnostics") or {}).get("fragility"):
        within = f"to within a factor of {fit['misfit']:.3g}"
        verdict = f"That fits every point {within}."
        if fit["misfit"] > GOOD_FIT:
            verdict = f"That fits the points only {within}, so prefer the points themselves."
        lines.append(
            f"As a lognormal fragility curve, its median is {fit['median']:.4g} and its dispersion "
            f"{fit['dispersion']:.3g}. {verdict}"
        )
    return lines


def _figure(row: Document, unit: str, is_chance: bool) -> str:
    value, error, interval = row["estimate"], row["std_error"], row["interval"]
    if value is None:
        return "not known yet"
    if not interval:
        return f"about {number(value, None)}{unit}"
    low, high = (number(end, error or abs(float(end))) for end in interval)
    ends = f"up to {high}" if is_chance and reaches_zero(interval) else f"{low} to {high}"
    if error is None:
        return f"not known yet ({ends}{unit})"
    if value == 0 == float(interval[0]) < float(interval[1]):
        return "not known" if is_chance and bounds_nothing(high) else f"below {high}{unit}"
    return f"{number(value, error)}{unit} ({ends})"


def solution_sentences(job: Document, found: Document, question: str) -> tuple[str, str | None]:
    """The answer to a job with a target, and its precision."""
    name, solution = varied_name(job), found.get("solution") or {}
    goal, (low, high) = f"{job['vary']['target']:.12g}", job["vary"]["bounds"]
    if solution.get("value") is None:
        if solution and not solution["interval"]:
            return f"{question} does not reach {goal} with {name} from {low:g} to {high:g}.", None
        return f"The value of {name} that gives the target of {goal} is not known yet.", None
    if not solution["interval"]:
        return f"{question} is {goal} with {name} at about {solution['value']:.6g}.", None
    error = (solution["interval"][1] - solution["interval"][0]) / 4
    value, low, high = (number(x, error) for x in (solution["value"], *solution["interval"]))
    confidence = f"{100 * job.get('confidence', 0.95):.6g}%"
    precision = f"The {confidence} interval of that value is {low} to {high}."
    return f"{question} is {goal} with {name} at {value}.", precision
