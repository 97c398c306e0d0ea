"""A result as a table: of its curve, its summary, its Sobol indices or its criteria."""

import csv
import io
from collections.abc import Mapping
from typing import Any

from tailcast.job.tables.spreadsheet import as_text

Found = Mapping[str, Any]
Cells = dict[str, Any]
TOTAL = "(any)"  # in place of a criterion's name


def result_csv(result: Found) -> str:
    """A result with none of these is one row. Each row says whether the job converged."""
    rows = [row | {"converged": result.get("converged")} for row in _rows(result)]
    columns = [*{name: None for row in rows for name in row if name != "converged"}, "converged"]
    # What follows has come later, so it moves no column that a program may count on.
    if "criterion" in columns:
        rows.append(rows[0] | {"criterion": TOTAL} | _whole(result))
    elif result.get("curve"):
        rows[0] |= _criteria(result)  # they are for its first value
    rows = [row | _about_job(result) for row in rows]
    rows[0] |= _tail(result.get("diagnostics") or {})
    if "warnings" in result:
        rows[0]["warnings"] = " ".join(result["warnings"])
    columns += {name: None for row in rows for name in row if name not in columns}
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    writer.writerows([as_cell(row.get(name)) for name in columns] for row in rows)
    return buffer.getvalue()


def as_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return as_text(value) if isinstance(value, str) and value != "-inf" else value


def _rows(result: Found) -> list[Cells]:
    if curve := result.get("curve"):
        return [_flat(point) | _solution(result) for point in curve]
    if summary := result.get("summary"):
        return [{"output": name} | _described(one) | _indices(one) for name, one in summary.items()]
    for key, heading in (("sensitivity", "input"), ("criteria", "criterion")):
        if parts := result.get(key):
            return [
                _solution(result) | {heading: name} | _flat(part) for name, part in parts.items()
            ]
    return [_solution(result) | _whole(result) | {"calls": result.get("calls")}]


def _whole(result: Found) -> Cells:
    return _flat({key: result.get(key) for key in ("estimate", "std_error", "interval")})


def _about_job(result: Found) -> Cells:
    cells = {"calls": result["calls"]} if "calls" in result else {}
    if solution := result.get("solution"):  # a job that has shown that there is none has converged
        cells["solved"] = solution.get("value") is not None
    return cells | _diagnosed(result)


def _diagnosed(result: Found) -> Cells:
    found = result.get("diagnostics") or {}
    cells = {f"fragility_{key}": value for key, value in found.get("fragility", {}).items()}
    return cells | {key: found[key] for key in ("reused_calls",) if key in found}


def _criteria(result: Found) -> Cells:
    return {
        f"{name}.{key}": _flat(one).get(key)
        for name, one in (result.get("criteria") or {}).items()
        for key in ("estimate", "low", "high")
    }


def _tail(diagnostics: Found) -> Cells:
    """As columns, since a program may take a plain result to be one row."""
    cells = {
        f"tail_{key}[{at}]": point[key]
        for key in ("value", "probability", "low", "high")
        for at, point in enumerate(diagnostics.get("tail_curve") or ())
        if key in point
    }
    audited = diagnostics.get("audited_range")
    return cells | (_flat({"tail_audited_interval": audited}) if audited else {})


def further_columns(result: Found) -> Cells:
    """What a result has beside its estimate, as columns of a case's one row."""
    cells = _solution(result)
    for point in result.get("curve") or ():
        for key in ("estimate", "low", "high"):
            cells[f"{key} at {point['value']:.12g}"] = _flat(point).get(key)
    for name, one in (result.get("summary") or {}).items():
        cells |= {f"{name}.{key}": value for key, value in _described(one).items()}
    return cells | _criteria(result) | _diagnosed(result)


def _flat(entry: Found) -> Cells:
    """`interval` becomes low and high, and `mean_interval` mean_low and mean_high."""
    cells: Cells = {}
    for key, value in entry.items():
        if key.endswith("interval"):
            stem = key.removesuffix("interval")
            cells[f"{stem}low"], cells[f"{stem}high"] = value or (None, None)
        elif not isinstance(value, Mapping | list | tuple):
            cells[key] = value
    return cells


def _solution(result: Found) -> Cells:
    if not (found := result.get("solution")):
        return {}
    return _flat({"solution": found.get("value"), "solution_interval": found.get("interval")})


def _described(output: Found) -> Cells:
    cells = _flat({key: value for key, value in output.items() if key not in _TABLES})
    for level, one in (output.get("percentiles") or {}).items():
        cells |= _flat({f"p{level}": one["estimate"], f"p{level}_interval": one["interval"]})
    return cells


def _indices(output: Found) -> Cells:
    indices = (output.get("sensitivity") or {}).items()
    return {f"{name}.{key}": value for name, one in indices for key, value in _flat(one).items()}


_TABLES = ("percentiles", "sensitivity")
