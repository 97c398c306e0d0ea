"""Results and progress in plain words."""

import math
import textwrap
from typing import Any

from tailcast.engine.progress import Progress
from tailcast.job.plan import Plan
from tailcast.result import Result
from tailcast_workers.formula import Formula
from tailcast_workers.outcome import UNNAMED_OUTPUT

_METHODS = {
    "mc": "Monte Carlo",
    "lhs": "Latin hypercube sampling",
    "rqmc": "Randomised quasi-Monte Carlo",
    "importance": "Importance sampling",
    "stratified": "Stratified sampling",
    "control_variate": "Sampling with control variates",
    "conditional": "Conditional Monte Carlo",
    "multilevel": "Multilevel Monte Carlo",
    "quadrature": "Gauss quadrature",
    "taylor": "A Taylor expansion",
    "subset": "Subset simulation",
}
_ENDINGS = {
    "rel_error": "It met its target for the relative error.",
    "abs_error": "It met its target for the absolute error.",
    "max_calls": "It stopped at its limit on calls.",
    "max_seconds": "It stopped at its limit on time.",
    "complete": "More calls would not help.",
    "cancelled": "It was cancelled; the same command goes on from here.",
}


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def number(value: float, error: float | None) -> str:
    """With the digits that its error bar leaves meaningful."""
    digits = 6
    if error and value and math.isfinite(value / error):
        digits = min(max(math.ceil(math.log10(abs(value) / error)) + 1, 3), 15)
    return f"{value:.{digits}g}"


def subject(plan: Plan) -> str:
    name = plan.of.text.strip() if plan.of else UNNAMED_OUTPUT
    if name == UNNAMED_OUTPUT and isinstance(plan.model, Formula):
        name = plan.model.text.strip()
    return "the output" if name == UNNAMED_OUTPUT or "\n" in name or len(name) > 40 else name


def progress_line(progress: Progress) -> str:
    parts = [f"{progress.calls:,} calls"]
    if progress.failed_calls:
        parts.append(f"{progress.failed_calls:,} failed")
    if progress.estimate is not None:
        parts.append(f"estimate {number(progress.estimate, progress.std_error)}")
    if progress.interval:
        low, high = (number(end, progress.std_error) for end in progress.interval)
        parts.append(f"interval {low} to {high}")
    left = progress.seconds_left
    parts.append("time left not known yet" if left is None else f"about {duration(left)} left")
    return progress.note or ", ".join(parts)


def summary(plan: Plan, result: Result) -> str:
    work = f"{_METHODS.get(result.method, 'The job')} used {result.calls:,} calls"
    if result.new_calls < result.calls:
        work += f" ({result.new_calls:,} of them new)"
    lines = [
        *_answer(plan, result),
        *_indices(result),
        f"{work} in {duration(result.seconds)}. {_ENDINGS[result.stopped_by]}",
        *(f"Warning: {warning}" for warning in result.warnings),
    ]
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def _indices(result: Result) -> list[str]:
    def share(index: dict[str, Any], key: str) -> str:
        low, high = index[f"{key}_interval"]
        return f"{index[key]:z.1%} ({low:.1%} to {high:.1%})"

    ranked = sorted((result.sensitivity or {}).items(), key=lambda item: -item[1]["total"])
    return [
        f"{name} explains {share(index, 'first')} of it alone, and {share(index, 'total')} in all."
        for name, index in ranked
    ]


def _answer(plan: Plan, result: Result) -> list[str]:
    value, error, event = result.estimate, result.std_error, plan.event
    asked = plan.job.quantity
    question = f"The {'mean' if asked.kind == 'mean' else 'variance'} of {subject(plan)}"
    if asked.level:
        question = f"The {asked.level:.12g} quantile of {subject(plan)}"
    if asked.exceedance:
        question = f"The value that {subject(plan)} exceeds with probability {asked.exceedance:g}"
    if event:
        question = f"The probability that {subject(plan)} {event.op} {event.threshold:.12g}"
    if value is None:
        return [f"{question} is not known yet."]
    if not result.interval or error is None:
        return [f"{question} is about {number(value, None)}, with no error bar."]
    low, high = (number(end, error) for end in result.interval)
    confidence = f"{100 * result.confidence:.6g}%"
    if event and value == 0:
        return [f"{question} is below {high}, with {confidence} confidence."]
    odds = f", about 1 in {float(f'{1 / value:.2g}'):,.0f}" if event and 1e-15 < value < 0.1 else ""
    share = f" ({float(f'{100 * error / abs(value):.2g}'):g}%)" if value else ""
    return [
        f"{question} is {number(value, error)}{odds}.",
        f"Its {confidence} interval is {low} to {high}; the standard error is {error:.2g}{share}.",
    ]
