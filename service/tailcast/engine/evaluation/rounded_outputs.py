"""Warns where a simulator prints so few digits that its rounding decides which calls fail.

An output of 0.96 that is printed as 1.0 is not below 1. In effect the limit moves by up to half a
step, and no error bar shows it. So the calls nearest to the limit are judged again, with each
rounded output moved a little.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailcast.engine.evaluation.backend import Batch
from tailcast.job.criteria import Criteria
from tailcast.job.distributions.laws import Array
from tailcast.job.event import Event
from tailcast.job.plan import Plan
from tailcast_workers.formula import Formula, FormulaError
from tailcast_workers.outcome import UNNAMED_OUTPUT

FIRST_KEPT, NEAREST_KEPT, NUMBERS_KEPT = 100, 300, 2**20
VALUES_READ = 500  # of an output, for their digits
MOST_DIGITS = 9  # of a number that counts as rounded
SMALL_COUNT = 10
# Steps, in standard deviations of the output, that can change a probability of 1e-4 by 5%. Against
# a limit that is itself random, rounding only adds a little scatter.
COARSE, COARSE_AMID_SCATTER = 0.03, 0.3
TIE, NEAR = 1e-4, 3  # steps from the limit
MOST_WARNINGS = 3

Columns = dict[str, Any]


class _Call(NamedTuple):
    gap: float  # from its value to the threshold
    point: Array
    outputs: Mapping[str, Any]


class _Limit(NamedTuple):
    words: str
    needs: Sequence[str]
    fails: Callable[[Columns], Any]


class _Grid(NamedTuple):
    """The values that an output can take: multiples of `unit`, with at most so many `digits`."""

    unit: float
    digits: int
    spread: float
    is_positive: bool

    def steps(self, values: Array) -> Array:
        sizes = np.abs(np.where(np.isfinite(values) & (values != 0), values, self.unit))
        last_digits: Array = 10.0 ** (np.floor(np.log10(sizes)) - self.digits + 1)
        return last_digits.clip(self.unit)


class RoundedOutputs:
    """Keeps a run's first calls, and those nearest to its threshold."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._first: list[_Call] = []
        self._nearest: list[_Call] = []
        self._thresholds = [plan.event.threshold] if plan.event else []
        if plan.integrated or plan.table.is_process or isinstance(plan.model, Formula):
            self._thresholds = []
        elif plan.job.vary and plan.job.vary.key == "quantity.threshold":
            self._thresholds = [*(plan.job.vary.values or ())]

    def record(self, batch: Batch) -> None:
        if not (self._thresholds and batch.evaluations):
            return
        gaps = np.abs(batch.values[:, None] - self._thresholds).min(axis=1)
        if not len(rows := np.flatnonzero(np.isfinite(gaps))):
            return

        def call(row: int) -> _Call:
            outputs = batch.evaluations[row].call.outcome.outputs
            if of := self._plan.of:
                outputs = {name: outputs[name] for name in of.needs if name in outputs}
            return _Call(gaps[row], batch.points[row].copy(), outputs)

        size = batch.points.shape[1] + sum(map(np.size, call(rows[0]).outputs.values()))
        room = max(NUMBERS_KEPT // max(size, 1), 3)
        self._first += map(call, rows[: max(min(FIRST_KEPT, room) - len(self._first), 0)])
        if len(self._nearest) >= (room := min(NEAREST_KEPT, room)):
            rows = rows[gaps[rows] < self._nearest[-1].gap]
        nearer = map(call, rows[np.argsort(gaps[rows], kind="stable")[:room]])
        self._nearest = sorted([*self._nearest, *nearer], key=lambda one: one.gap)[:room]

    def warnings(self) -> list[str]:
        if not (calls := self._at_unrounded_inputs([*self._first, *self._nearest])):
            return []
        names = dict.fromkeys(name for one in calls for name in one.outputs)
        grids = {
            name: grid
            for name in names
            if name not in self._plan.space.variables and (grid := _grid_of(name, calls))
        }
        groups = self._by_shape(calls) if grids else []
        found: dict[str, str] = {}
        for limit in self._limits(next(iter(names), "")):
            varying = set(limit.needs) - set(self._plan.space.constants)
            coarse = COARSE_AMID_SCATTER if len(varying) > 1 else COARSE
            for name in (name for name in limit.needs if name in grids and name not in found):
                if fault := _fault(limit, name, grids[name], groups, coarse):
                    found[name] = self._in_words(name, *fault)
        return [*found.values()][:MOST_WARNINGS]

    def _at_unrounded_inputs(self, calls: list[_Call]) -> list[_Call]:
        """At round or discrete inputs, an exact output has few digits too."""
        if not calls:
            return []
        space, points = self._plan.space, np.array([one.point for one in calls])
        random = [at for at, name in enumerate(space.names) if name not in space.constants]
        pairs = zip(calls, space.to_inputs(points)[:, random], strict=True)
        return [
            one
            for one, inputs in pairs
            if all(any(_digits(x) > MOST_DIGITS for x in row) for row in (one.point, inputs))
        ]

    def _by_shape(self, calls: list[_Call]) -> list[Columns]:
        """A formula's operands, for each set of calls whose vectors are equally long."""
        alike: dict[object, list[_Call]] = {}
        for one in calls:
            shapes = tuple((name, np.shape(value)) for name, value in one.outputs.items())
            alike.setdefault(shapes, []).append(one)
        space = self._plan.space
        return [
            space.operands(space.to_inputs(np.array([one.point for one in some])))
            | {name: np.array([one.outputs[name] for one in some]).T for name in some[0].outputs}
            for some in alike.values()
        ]

    def _limits(self, only_output: str) -> Iterator[_Limit]:
        of, event = self._plan.of, self._plan.event
        assert event

        def value(formula: Formula | None, columns: Columns) -> Any:
            return formula(columns)[formula.last] if formula else columns[only_output]

        def beyond(event: Event, columns: Columns) -> Any:
            return event.indicator(value(of, columns))

        if isinstance(of, Criteria):
            for name, one in of.conditions.items():
                yield _Limit(f"the limit of the criterion {name}", one.needs, partial(value, one))
            return
        for threshold in self._thresholds:
            fails = partial(beyond, Event(event.op, threshold))
            yield _Limit(
                f"the threshold {threshold:.12g}", of.needs if of else [only_output], fails
            )

    def _in_words(self, name: str, step: float, what: str) -> str:
        subject = "The output" if name == UNNAMED_OUTPUT else f"The output {name}"
        advice = "Make the simulator give more digits"
        if self._plan.table.manual:
            advice = "Import the values again with more digits, using --replace"
        return (
            f"{subject} looks rounded to steps of {step:.3g}, {what} The answer is for the rounded "
            f"output, and its interval does not allow for the rounding. {advice}"
            f"{', unless it is a count' * (step == 1)}."
        )


def _fault(
    limit: _Limit, name: str, grid: _Grid, groups: list[Columns], coarse: float
) -> tuple[float, str] | None:
    """The step at the limit, and how the calls meet it."""

    def within(reach: float) -> list[tuple[float, float]]:
        """The verdict and the value, at each call that so many steps would judge otherwise."""
        found: list[tuple[float, float]] = []
        for columns in groups:
            with suppress(KeyError, FormulaError):  # these calls lack what another criterion needs
                values = columns[name]
                move, verdict = reach * grid.steps(values), limit.fails(columns)
                down, up = (limit.fails(columns | {name: values + x}) for x in (-move, move))
                turns = (down == 1 - verdict) | (up == 1 - verdict)
                sizes = np.abs(np.atleast_2d(values)).max(axis=0)
                found += zip(verdict[turns].tolist(), sizes[turns].tolist(), strict=True)
        return found

    if not (near := (ties := within(TIE)) or within(NEAR)):
        return None
    verdict, size = min(near, key=lambda one: one[1])
    step = float(grid.steps(np.array(size)))
    if ties:
        side, truth = ("failures", "safe") if verdict else ("safe", "failures")
        return step, (
            f"and calls landed exactly on {limit.words}. They count as {side}, though about half "
            f"of them may be {truth}."
        )
    is_midway = within(0.5 + TIE) and not within(0.5 - TIE)  # then rounding turns no verdict
    # The logarithm of an output that stays positive may be what matters.
    if is_midway or step <= coarse * min(grid.spread, size if grid.is_positive else math.inf):
        return None
    return step, f"which is too coarse to tell on which side of {limit.words} a call lies."


def _digits(value: float) -> int:
    return len(Decimal(repr(float(value))).normalize().as_tuple().digits)


def _grid_of(name: str, calls: Sequence[_Call]) -> _Grid | None:
    """None for an output with all its digits, a flag or a count."""
    own = [np.ravel(one.outputs[name]) for one in calls if name in one.outputs]
    values = np.unique(np.concatenate(own))
    values = values[np.isfinite(values)]
    read = values[:: math.ceil(len(values) / VALUES_READ) or 1].tolist()
    short = [Decimal(repr(x)).normalize() for x in read if _digits(x) <= MOST_DIGITS]
    if len(short) < max(3, len(read) / 2):
        return None
    last = min(int(x.as_tuple().exponent) for x in short if x)
    unit = float(Decimal(math.gcd(*(int(x.scaleb(-last)) for x in short))).scaleb(last))
    is_small = 0 <= values[0] <= SMALL_COUNT or np.abs(values).max() <= 2 * SMALL_COUNT
    if unit == 1 and is_small:
        return None
    peaks = [x[np.abs(x).argmax()] for x in own[:FIRST_KEPT] if x.size]
    low, high = np.quantile(peaks, [0.16, 0.84], method="nearest")
    digits = max(len(x.as_tuple().digits) for x in short)
    return _Grid(unit, digits, float(high - low) / 2, bool(values[0] >= 0))
