"""A curve: the job's method at each value, with the next calls going to the least precise point.

The rarest value comes first, so that its scouts serve all the others. Each later one starts from a
surrogate of all the calls so far. It has a short audit of its own, which those before it add to.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from tailcast.estimators.core.protocol import Estimate, Estimates
from tailcast.estimators.curves.family import Family, Point, warnings_of
from tailcast.estimators.curves.fragility import fragility

FIRST_TURN = 200, 4  # calls, and so many more for each input, before another value has its turn


async def curve(family: Family, values: Sequence[float]) -> Estimates:
    points = [Point(family, value) for value in values]
    order, problems = [*points], [family.problem_at(end) for end in (min(values), max(values))]
    if values[1:] and (rarer := await family.rarer_end(min(values), max(values))) is not None:
        order.sort(key=lambda point: abs(point.value - rarer))
    # Along a constant, only scouts at both ends serve the values between them.
    if values[2:] and problems[0].space.constants != problems[1].space.constants:
        order.sort(key=lambda point: point.value not in (min(values), max(values)))
    turn = FIRST_TURN[0] + FIRST_TURN[1] * problems[0].space.dimension
    async with family.running:
        while going := [point for point in order if not point.ended]:
            unsettled = [point for point in going if not point.estimate.settled]
            while unsettled and all(point.calls >= turn for point in unsettled):
                turn *= 2
            waiting = (point for point in unsettled if point.calls < turn)
            await (next(waiting, None) or max(going, key=lambda point: point.need)).advance()
            yield _report(family, points)


def _report(family: Family, points: list[Point]) -> Estimate:
    problem = family.problem_at(points[0].value)
    rows = [_row(point) for point in points]
    if family.key.startswith("quantity."):
        rising = problem.sign > 0 if problem.event else family.key == "quantity.level"
        _make_monotone(rows, rising)
    # A point that cannot improve holds up none of the others, and then has the last word.
    worst = max(points, key=lambda point: (point.need > 1 and not point.ended, point.need)).estimate
    first, is_load = points[0].estimate, problem.event and family.key.startswith("inputs.")
    of_one_value = ("tail_curve", "audited_range", "calls_by_stage", "rounds")
    diagnostics = {key: x for key, x in first.diagnostics.items() if key not in of_one_value}
    if is_load and (fit := fragility(rows)):
        diagnostics["fragility"] = fit
    return replace(
        first,
        value=rows[0]["estimate"],
        interval=rows[0]["interval"],
        settled=worst.settled,
        complete=worst.complete,
        warnings=warnings_of(points),
        diagnostics=diagnostics,
        curve=rows,
        worst=worst,
    )


def _row(point: Point) -> dict[str, Any]:
    found = point.estimate
    return {
        "value": point.value,
        "estimate": None if found.value is None else float(found.value),
        "std_error": None if found.std_error is None else float(found.std_error),
        "interval": found.interval and tuple(map(float, found.interval)),
    }


def _make_monotone(rows: list[dict[str, Any]], rising: bool) -> None:
    """Neighbours that are out of order are pooled, by isotonic regression. No interval shrinks."""
    known = [row for row in rows if row["estimate"] is not None and np.isfinite(row["estimate"])]
    known.sort(key=lambda row: row["value"], reverse=not rising)
    values = np.array([row["estimate"] for row in known])
    if (np.diff(values) >= 0).all():
        return
    widths = np.array([np.ptp(row["interval"] or (0, 0)) for row in known])
    widths = np.where((widths > 0) & np.isfinite(widths), widths, np.ptp(values))
    pooled = isotonic_regression(values, weights=(widths.min() / widths) ** 2 + 1e-300).x
    for row, value in zip(known, pooled.tolist(), strict=True):
        low, high = row["interval"] or (value, value)
        row.update(estimate=value, interval=row["interval"] and (min(low, value), max(high, value)))
