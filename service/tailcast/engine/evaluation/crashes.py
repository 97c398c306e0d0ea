"""What the user is told about calls with no value."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaincc

from tailcast.engine.evaluation.misfits import blamed_key
from tailcast.estimators.core.protocol import Estimate
from tailcast.job.distributions.laws import Array
from tailcast.job.plan import Plan
from tailcast.job.vary import VariedSpace
from tailcast.words.numbers import as_passed

INPUTS_SHOWN = 12
CROWDING = (
    "The calls with no value crowd near the event, so they may hide it. Make the simulator work "
    'there, or set model.on_failure = "event" if no value means that the design fails.'
)


def _inputs(example: dict[str, Any]) -> str:
    if not example["inputs"]:
        return "one trajectory"  # of a process
    pairs = [f"{name}={as_passed(value)}" for name, value in example["inputs"].items()]
    return ", ".join(pairs[:INPUTS_SHOWN]) + (", ..." if pairs[INPUTS_SHOWN:] else "")


def _in_full(example: dict[str, Any]) -> str:
    text = f"At {_inputs(example)}: {example['reason']}"
    if stderr := "\n".join(example["stderr"].strip().splitlines()[-15:]):
        text += f"\nIts stderr ends with:\n{textwrap.indent(stderr, '    ')}"
    return text


def _fractions(plan: Plan) -> list[str]:
    advice = isinstance(plan.space, VariedSpace) and plan.space.about_fractions
    return [advice] if advice else []


def all_failed(plan: Plan, calls: int, example: dict[str, Any], what: str = "calls") -> str:
    opening = f"The first {calls} {what} all" if calls > 1 else "The only call"
    advice = [*_fractions(plan), "Run `tailcast check` on the job to look into one call."]
    if key := blamed_key(example["reason"]):
        advice = [f"The model ran, so correct {key}. Its calls are stored, and serve the next run."]
    return "\n".join([f"{opening} gave no value.", _in_full(example), *advice])


def stopped(plan: Plan, example: dict[str, Any]) -> str:
    advice = 'Mend the model, or set model.on_failure = "bound" to go on. Finished calls are kept.'
    opening = 'A call gave no value, and model.on_failure is "stop".'
    return "\n".join([opening, _in_full(example), *_fractions(plan), advice])


def share(
    failed: int, calls: int, plan: Plan, estimate: Estimate, reason: str, marks: Sequence[str]
) -> str:
    calls = max(calls, failed)  # a process may fail at its start, which is no step
    where = f"They come where {' and '.join(marks)}. " if marks else ""
    return (
        f"{failed:,} of {calls:,} calls ({100 * failed / calls:.3g}%) gave no value. "
        f"{_treatment(plan, estimate)} {where}For example, {reason}. "
        "An export of the calls (--calls) has their inputs."
    )


def _treatment(plan: Plan, estimate: Estimate) -> str:
    """What the figures make of them, which is not always what `on_failure` asks."""
    policy = plan.table.on_failure
    if not plan.event:
        return "They are left out, which biases the estimate if they are not like the others."
    if estimate.value is None:
        return "There is no estimate for them to bear on yet."
    if estimate.value == (0 if policy == "event" else 1):
        return f"The estimate of {estimate.value:g} does not rest on them."
    if policy != "bound":
        return f"They count as {'the event' if policy == 'event' else 'safe'}."
    if not estimate.interval:
        return "They count as safe, and nothing allows for their being events."
    return "They count as safe, and the interval's upper end allows for their being events."


def with_cheap_calls(estimate: Estimate, calls: Counter[str], failed: Counter[str]) -> Estimate:
    warnings = tuple(
        f"{count:,} calls of {key} gave no value, and were left out."
        for key, count in sorted(failed.items())
        if count
    )
    diagnostics = estimate.diagnostics | {"cheap_calls": dict(sorted(calls.items()))}
    return replace(estimate, warnings=estimate.warnings + warnings, diagnostics=diagnostics)


def crowd(failed_points: Array, points: Array, scores: Array) -> bool:
    """Whether the good calls next to the failed ones are unusually near the event.

    If failures strike at random, those neighbours' ranks are uniform, whatever the method.
    Fisher's combination tests that.
    """
    good = ~np.isnan(scores)
    points, scores = points[good], scores[good]
    if not len(scores):
        return False
    nearest = [np.argmin(((points - point) ** 2).sum(axis=1)) for point in failed_points]
    ranks = np.searchsorted(np.sort(scores), scores[nearest], side="right") / len(scores)
    return bool(np.median(ranks) < 1 / 3 and gammaincc(len(ranks), -np.log(ranks).sum()) < 1e-3)
