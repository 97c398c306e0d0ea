"""A job at each value of its `[vary]` key."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.errors import JobError, suggest
from tailcast.job.changes import key_parts, with_key
from tailcast.job.distributions.laws import Array
from tailcast.job.schema.job import Job
from tailcast.job.schema.methods import Averaging, Multilevel, Subset
from tailcast.job.schema.validation import validate
from tailcast.job.space import Space

OF_QUANTITY = ("quantity.threshold", "quantity.level", "quantity.exceedance")
_EXAMPLES = "a constant (inputs.t), a parameter (inputs.load.mean) or quantity.threshold"
_CAMPAIGN = "run a campaign with a row for each value"


def with_varied_key(raw: Mapping[str, Any]) -> Mapping[str, Any]:
    """A threshold that is varied need not be given too."""
    vary, quantity = raw.get("vary"), raw.get("quantity")
    if not (isinstance(vary, Mapping) and isinstance(quantity, Mapping)):
        return raw
    key, listed = vary.get("key"), vary.get("values", vary.get("bounds"))
    if key in OF_QUANTITY and key_parts(key)[1] not in quantity and not quantity.get("fails_if"):
        first = next(iter(listed), 0.5) if np.iterable(listed) else 0.5
        return with_key(raw, key, first if isinstance(first, int | float) else 0.5)
    return raw


class VariedSpace(Space):
    """The inputs at the first value. A point with one more coordinate is at that value instead."""

    def __init__(self, job: Job, folder: Path) -> None:
        assert job.vary
        _require_able(job)
        self._job, self.folder, self._key = job, folder, job.vary.key
        self._written = job.model_dump(
            include={"inputs", "dependence", "quantity"}, exclude_unset=True
        )
        self._as_given = _number_at(self._written, self._key)
        given = self._as_given
        self._given_whole = isinstance(
            given["formula"] if isinstance(given, Mapping) else given, int
        )
        whole = job.vary.values and not any(value % 1 for value in job.vary.values)
        self._whole = bool(whole and self._given_whole)
        self._spaces: dict[float, Space] = {}
        first, *others = map(self.at, job.vary.listed)
        vars(self).update(vars(first))
        if any((one.laws.keys(), one.names) != (self.laws.keys(), self.names) for one in others):
            problem = "its values change the number of random inputs"
            raise JobError(f"{problem}; choose others, or {_CAMPAIGN}", "vary.key")

    @property
    def tried_values(self) -> list[float]:
        """The listed ones, and for a search one with as many digits as it may take."""
        vary = self._job.vary
        assert vary
        return vary.values or [*vary.listed, vary.listed[0] + float(np.ptp(vary.listed)) / math.e]

    @property
    def about_fractions(self) -> str:
        """If a whole constant reaches the model as a float. Only the model knows whether it minds:
        a count of bolts and a thickness may both be written as 10.
        """
        vary, (table, name, *_) = self._job.vary, key_parts(self._key)
        assert vary
        if self._whole or not (self._given_whole and table == "inputs"):
            return ""
        if not self.variables[name].is_constant:
            return ""
        first, last = math.ceil(min(vary.listed)), math.floor(max(vary.listed))
        listed = ", ".join(map(str, dict.fromkeys((first, (first + last) // 2, last))))
        fix = f"replace vary.bounds and vary.target by vary.values, such as [{listed}]"
        return (
            f"{self._key} is written as a whole number, but [vary] gives it fractions, so the "
            "model gets a float. If it needs a whole number, "
            f"{'list only those in vary.values' if vary.values else fix}."
        )

    def job_at(self, value: float) -> Job:
        number = int(value) if self._whole else float(value)
        entry = self._as_given
        setting = {**entry, "formula": number} if isinstance(entry, Mapping) else number
        changed = with_key(self._written, self._key, setting)
        checked = validate(Job, changed | {"model": {"formula": "0"}})
        return self._job.model_copy(update={key: getattr(checked, key) for key in changed})

    def at(self, value: float) -> Space:
        if value not in self._spaces:
            try:
                job = self.job_at(value)
                same = self._key in OF_QUANTITY and next(iter(self._spaces.values()), None)
                self._spaces[value] = same or Space(job.inputs, job.dependence, self.folder)
            except JobError as error:
                listed = "values" if self._job.vary and self._job.vary.values else "bounds"
                raise JobError(f"at {value:g}, {error}", f"vary.{listed}") from None
        return self._spaces[value]

    def to_inputs(self, points: Array, held: Mapping[str, Any] | None = None) -> Array:
        if points.shape[1] == self.dimension:
            return super().to_inputs(points, held)
        inputs = np.empty((len(self.names), len(points))).T
        for value in np.unique(points[:, -1]).tolist():
            rows = points[:, -1] == value
            inputs[rows] = self.at(value).to_inputs(points[rows, :-1], held)
        return inputs


def _require_able(job: Job) -> None:
    assert job.vary
    kind, method, target = job.quantity.kind, job.method, job.vary.target
    if kind in ("sensitivity", "summary"):
        raise JobError(f"a {kind} is not one number, so it has no curve; {_CAMPAIGN}", "vary")
    if job.quantity.until or job.quantity.steps:
        raise JobError(f"a process has no curve; {_CAMPAIGN}", "vary")
    if isinstance(method, Multilevel):
        raise JobError(f"multilevel cannot give a curve; use auto, or {_CAMPAIGN}", "method.name")
    unfit = ("controls", "reduced", "integrate") if isinstance(method, Averaging) else ()
    for key in ("thresholds",) if isinstance(method, Subset) else unfit:
        if getattr(method, key):
            raise JobError(f"it cannot serve [vary]; remove it, or {_CAMPAIGN}", f"method.{key}")
    if target is not None and kind == "probability" and not 0 < target < 1:
        raise JobError("a probability lies between 0 and 1; write 1e-6, say", "vary.target")


def _number_at(job: Mapping[str, Any], key: str) -> Any:
    """The number that the key names, or the table of a constant with a unit."""
    parts, entry = key_parts(key), job
    if key not in OF_QUANTITY and (parts[0] not in ("inputs", "dependence") or not parts[1:]):
        guess = f'; write "inputs.{key}"' if parts[0] in job["inputs"] else ""
        raise JobError(f"it must be {_EXAMPLES}{guess}", "vary.key")
    if key in OF_QUANTITY and job["quantity"].get("fails_if"):
        advice = 'make the limit a constant, as in "stress > limit", and vary "inputs.limit"'
        raise JobError(f"with fails_if, there is no {key}; {advice}", "vary.key")
    for depth, part in enumerate(parts):
        table = (
            {str(at): x for at, x in enumerate(entry)} if isinstance(entry, list | tuple) else entry
        )
        if not isinstance(table, Mapping) or part not in table:
            advice = suggest(part, table) if isinstance(table, Mapping) else f"give {_EXAMPLES}"
            raise JobError(f"the job has no {'.'.join(parts[: depth + 1])}; {advice}", "vary.key")
        entry = table[part]
    if isinstance(entry, Mapping) and "dist" in entry:
        numbers = [name for name, x in entry.items() if isinstance(x, int | float)]
        advice = f'name a parameter, such as "{key}.{numbers[0]}"' if numbers else _CAMPAIGN
        raise JobError(f"{key} is random; {advice}", "vary.key")
    if parts[-1] == "size" or not (
        isinstance(entry, int | float) or (isinstance(entry, Mapping) and "formula" in entry)
    ):
        raise JobError(f"{key} is not a number that can vary; {_CAMPAIGN}", "vary.key")
    return entry
