"""What people are shown of a stored job. Its size does not grow with the job's calls."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from tailcast.engine.run.progress import Progress
from tailcast.engine.views import outputs
from tailcast.engine.views.inputs import unusual
from tailcast.engine.views.reliability import fragility_fit, reliability
from tailcast.errors import JobError, suggest
from tailcast.job.distributions.choice import texts_of
from tailcast.result import jsonable
from tailcast.store.database import Database
from tailcast.store.jobs import JobRecord
from tailcast.store.reruns import other_runs
from tailcast.store.samples import Group, SampledCall, run_facts, sample_of
from tailcast.words.answers import in_words, is_of_process
from tailcast_workers.formula import Formula
from tailcast_workers.variables import Variables, variable_of

MOST_CALLS = {"other": 1200, "event": 600, "failed": 200}
ELEMENTS_PLOTTED = 100  # of one vector
MOST_NUMBERS = 2**19  # that are read for one group
FAILURES_SHOWN = 20
STDERR_SHOWN = 2000  # characters, from its end


def summary(database: Database, record: JobRecord) -> dict[str, Any]:
    """The answer in words, and what it takes to reproduce it."""
    facts = run_facts(database, record.run) if record.run else {}
    if formula := record.job["model"].get("formula"):
        output = Formula(formula).last
    elif is_of_process(record.job):
        output = None
    else:
        output = [None, *(facts.get("outputs") or record.job["model"].get("outputs", ()))][-1]
    found = record.result or record.progress or Progress().to_dict()
    origin = {key: facts.get(key) for key in ("fingerprint", "versions")}
    figures = {
        "reliability": reliability(record.job, found),
        "fragility_fit": fragility_fit(found),
        "other_runs": other_runs(database, record),
    }
    return asdict(in_words(record.job, found, output)) | origin | figures


def sample(
    database: Database,
    record: JobRecord,
    wanted: Sequence[str] = (),
    fill: int = 2,
    wanted_outputs: Sequence[str] | None = (),
) -> dict[str, Any]:
    """Some of the job's calls, over the `wanted` inputs and, up to `fill`, those that matter.

    With `wanted_outputs` None, it has as many outputs as a report holds.
    """
    inputs = record.job["inputs"]
    facts = run_facts(database, record.run) if record.run else {"inputs": [*inputs], "outputs": []}
    stored = facts["inputs"]
    choices = {name: texts for name, entry in inputs.items() if (texts := texts_of(entry))}
    variables = Variables(inputs=tuple(stored), choices=choices)
    column = {
        stored[at]: at
        for name, place in variables.places.items()
        if isinstance(inputs.get(name), dict)
        for at in _thinned(place)
    }
    for name in wanted:
        if name not in column:
            raise JobError(f"{name!r:.60} is not a random input; {suggest(name, column)}", "input")
    found = record.result or record.progress or {}
    event = _event(record.job, found)
    most = {
        key: min(count, max(MOST_NUMBERS // len(stored), 20)) for key, count in MOST_CALLS.items()
    }
    groups = sample_of(database, record.run or 0, event, most)
    ranked = _by_influence(record, column, groups["other"].rows + groups["event"].rows)
    shown = [*dict.fromkeys([*wanted, *ranked])][: max(fill, len(set(wanted)))]
    numbers, vectors = outputs.names(facts["outputs"])
    chosen = outputs.chosen(numbers, vectors, wanted_outputs)
    document = {
        "inputs": [*column],
        "shown": shown,
        "outputs": numbers,
        "vectors": vectors,
        "random": outputs.is_random_sample(record.job, found),
        "groups": {
            key: {
                "total": total,
                "inputs": {name: [row.inputs[column[name]] for row in rows] for name in shown},
                "outputs": {
                    name: [outputs.number_in(row.outputs, name) for row in rows]
                    for name in chosen
                    if name in numbers
                },
                "values": [row.value for row in rows],
            }
            for key, (total, rows) in groups.items()
        },
        "curves": outputs.curves(
            database, record.run or 0, event, [name for name in chosen if name in vectors]
        ),
        "failures": _without_value(inputs, variables, groups),
    }
    as_json: dict[str, Any] = jsonable(document)
    return as_json


def _event(job: dict[str, Any], found: dict[str, Any]) -> tuple[str, float] | None:
    """A threshold that varies is that of the estimate."""
    asked, vary = job["quantity"], job.get("vary") or {}
    if asked["kind"] != "probability":
        return None
    threshold = asked.get("threshold", 0)
    if vary.get("key") == "quantity.threshold":
        solved = (found.get("solution") or {}).get("value")
        threshold = (vary.get("values") or vary["bounds"])[0] if solved is None else solved
    return asked.get("op", "<="), threshold


def _without_value(
    inputs: dict[str, Any], variables: Variables, groups: dict[str, Group]
) -> list[dict[str, Any]]:
    if not (rows := groups["failed"].rows[:FAILURES_SHOWN]):
        return []
    own, others = (np.array([row.inputs for row in some]) for some in (rows, groups["other"].rows))
    far_out = unusual(inputs, variables.inputs, own, others)
    return [
        {
            "inputs": variables.named(row.inputs),
            "unusual": [one for one in far if one["name"] not in variables.choices],
            "kind": row.kind or "output",
            "reason": row.reason or "",
            "stderr": (row.stderr or "")[-STDERR_SHOWN:],
        }
        for row, far in zip(rows, far_out, strict=True)
    ]


def _thinned(place: int | slice) -> range:
    """The columns of an input that may be plotted: of a long vector, some evenly spaced ones."""
    if isinstance(place, int):
        return range(place, place + 1)
    return range(place.start, place.stop, math.ceil((place.stop - place.start) / ELEMENTS_PLOTTED))


def _by_influence(record: JobRecord, column: dict[str, int], rows: list[SampledCall]) -> list[str]:
    """By the method's own findings, or else by rank correlation with the quantity."""
    found = record.result or record.progress or {}
    weight = dict.fromkeys(column, 0.0)
    first: dict[str, Any] = next(iter((found.get("summary") or {}).values()), found)
    if indices := first.get("sensitivity"):
        shares = {name: own.get("shapley", own.get("total")) for name, own in indices.items()}
        weight = {name: shares.get(variable_of(name)) or 0.0 for name in column}
    elif modes := found.get("diagnostics", {}).get("modes"):
        for name in column:
            weight[name] = sum(mode["share"] * abs(mode["drivers"].get(name, 0)) for mode in modes)
            weight[name] += sum(_element_weight(mode, name) for mode in modes)
    elif rows:
        table = np.array([[*row.inputs, row.value] for row in rows], dtype=float)
        ranks = table.argsort(axis=0).argsort(axis=0) - (len(rows) - 1) / 2
        weight = {name: abs(float(ranks[:, at] @ ranks[:, -1])) for name, at in column.items()}
    return sorted(column, key=lambda name: -weight[name])


def _element_weight(mode: dict[str, Any], column: str) -> float:
    name = variable_of(column)
    if column not in mode.get("shapes", {}).get(name, {}).get("strongest", ())[:1]:
        return 0.0
    return float(mode["share"] * abs(mode["drivers"][name]))
