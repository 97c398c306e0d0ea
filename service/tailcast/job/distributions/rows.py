"""Inputs that are columns of one table: drawn a row at a time, or else perhaps wrongly apart."""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tailcast.errors import JobError, suggest
from tailcast.job.distributions.data_laws import Empirical
from tailcast.job.distributions.inputs import Input
from tailcast.job.distributions.laws import Array
from tailcast.job.distributions.measurements import Measurements
from tailcast.job.tables.spreadsheet import rows_named

KEY = "dependence.rows"
FEWEST_LISTED = 8  # shorter lists are choices more often than measurements
MOST_COMPARED = 50  # columns of a table


class Rows:
    """One coordinate picks a row. Its distribution is that of the row's number, from 0.

    The rows are ordered along their first principal axis, so that near points give like rows, and
    the first input rises with the coordinate where it can.
    """

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self.names = tuple(columns)
        table = np.array([*columns.values()])
        ranks = np.array([_ranks(column) for column in table])
        axis = np.linalg.eigh(np.round(ranks @ ranks.T, 9))[1][:, -1]
        along = (np.round(axis * math.copysign(1, axis[0]), 6)[:, None] * ranks).sum(axis=0)
        self.table = table[:, np.lexsort((*table[::-1], np.round(along, 9)))]
        self.law = Empirical(range(table.shape[1]))


def _ranks(x: Array) -> Array:
    """Centred, and of length 1, so that their products are Spearman's correlations."""
    _, tie, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks: Array = (np.cumsum(counts) - counts / 2)[tie] - len(x) / 2
    return ranks / (math.sqrt((ranks**2).sum()) or 1.0)


def complete_rows(columns: Mapping[str, Measurements]) -> tuple[dict[str, list[float]], list[str]]:
    """The values of the rows that have them all, and a warning about the others."""
    names, data = " and ".join(columns), [*columns.values()]
    if len({one.table for one in data} - {None}) > 1:
        advice = 'give a list for each table, as in [["a", "b"], ["c", "d"]]'
        raise JobError(f"{names} are not all of one file and sheet; {advice}", KEY)
    if not all(one.table for one in data):
        if len(lengths := {len(one.by_row) for one in data}) > 1:
            counts = f"from {min(lengths):,} to {max(lengths):,} values"
            raise JobError(f"{names} have {counts}; give each a value for every row", KEY)
        return {name: [*one.by_row.values()] for name, one in columns.items()}, []
    rows = [set(one.by_row) for one in data]
    if not (shared := set.intersection(*rows)):
        raise JobError(f"no row has a value for each of {names}; fill in the table", KEY)
    warnings = []
    if partial := sorted(set.union(*rows) - shared):
        warnings.append(
            f"{KEY}: {rows_named(partial)} lacked a value of {' or '.join(columns)}, and cannot "
            "be drawn. Fill in the empty cells, or delete those rows."
        )
    kept = sorted(shared)
    return {name: [one.by_row[row] for row in kept] for name, one in columns.items()}, warnings


def join_rows(
    tables: Sequence[Sequence[str]], inputs: Mapping[str, Input]
) -> tuple[list[Rows], list[str]]:
    """Each table's rows, and warnings. A row is left out if any of its values is out of bounds."""
    empirical = {name: one.data for name, one in inputs.items() if one.data and not one.fitted}
    named = [name for table in tables for name in table]
    for name in named:
        if name not in empirical:
            advice = "remove it" if name in inputs or not empirical else suggest(name, empirical)
            raise JobError(f"'{name}' is not an empirical input; {advice}", KEY)
        if named.count(name) > 1:
            raise JobError(f"it names {name} twice; remove one", KEY)
    joined, warnings = [], []
    for table in tables:
        if len(table) < 2:
            raise JobError('name two inputs or more, such as ["height", "period"]', KEY)
        listed, more = complete_rows({name: empirical[name] for name in table})
        columns = {name: np.array(values) for name, values in listed.items()}
        inside = np.all([inputs[name].allows(x) for name, x in columns.items()], axis=0)
        if not inside.any():
            raise JobError(f"no row is within the bounds of {', '.join(table)}; widen them", KEY)
        random = [name for name in table if not isinstance(inputs[name].law, int | float)]
        if random:
            joined.append(Rows({name: columns[name][inside] for name in random}))
        warnings += more
    return joined, warnings


def drawn_apart(inputs: Mapping[str, Input], joined: Callable[[str, str], bool]) -> list[str]:
    """A warning for each table whose columns move together, but are drawn as if they did not."""
    tables: dict[object, dict[str, Measurements]] = {}
    for name, one in inputs.items():
        if (data := one.data) and not isinstance(one.law, int | float):
            steps = np.diff(data.values)  # lists in order were sorted, and are not rows
            if data.table or (len(steps) + 1 >= FEWEST_LISTED and steps.min() < 0 < steps.max()):
                tables.setdefault(data.table or len(steps), {})[name] = data
    warnings = []
    for columns in tables.values():
        pairs = itertools.combinations([*columns][:MOST_COMPARED], 2)
        related = [
            (correlation, a, b)
            for a, b in pairs
            if not joined(a, b) and (correlation := _related(columns[a], columns[b])) is not None
        ]
        if not related:
            continue
        correlation, a, b = max(related, key=lambda one: abs(one[0]))
        names = [n for n in columns if any(n in one for one in related) and not inputs[n].fitted]
        advice = (
            f"draw whole rows: under [dependence], rows = {json.dumps(names, ensure_ascii=False)}"
        )
        if inputs[a].fitted or inputs[b].fitted:
            pair = f'[["{a}", "{b}", {correlation:.2f}]]'
            advice = f'join them: under [dependence], kind = "spearman" and pairs = {pair}'
        warnings.append(
            f"{a} and {b} are drawn independently, but their data move together (rank correlation "
            f"{correlation:.2f}), so the answer may be far off. If they were measured together, "
            f"{advice}."
        )
    return warnings


def _related(a: Measurements, b: Measurements) -> float | None:
    """Their rank correlation, if it, or one with the distance from a median, is beyond chance."""
    rows = sorted(a.by_row.keys() & b.by_row.keys())
    if len(rows) < 4 or a.by_row == b.by_row:  # one column, for two like parts
        return None
    x, y = (np.array([one.by_row[row] for row in rows]) for one in (a, b))
    (rx, far_x), (ry, far_y) = ((_ranks(v), _ranks(np.abs(v - np.median(v)))) for v in (x, y))
    correlation, chance = float(rx @ ry), 1 / math.sqrt(len(rows) - 1)
    curved = max(abs(far_x @ ry), abs(rx @ far_y), abs(far_x @ far_y)) > 3.3 * chance
    return correlation if curved or abs(correlation) > min(2.3 * chance, 0.7) else None
