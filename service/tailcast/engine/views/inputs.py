"""A stored job's inputs as a reader wants them: each one's usual range, and what is beyond it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from tailcast.errors import JobError
from tailcast.job.distributions.inputs import Input
from tailcast.job.distributions.laws import FAR, Array
from tailcast.job.distributions.variables import Earlier, Variable, read_variable
from tailcast.result import jsonable

MOST_READ = 300  # inputs
LEVELS = (0.05, 0.5, 0.95)
UNUSUAL = 2.0  # standard deviations of a normal, which one value in 22 is beyond
MOST_UNUSUAL, FEWEST_SHARING = 5, 3


def read_inputs(inputs: Mapping[str, Any]) -> dict[str, Variable]:
    """Those that the job states in full. A store keeps neither a job's folder nor its files."""
    earlier = Earlier()
    for name, entry in islice(inputs.items(), MOST_READ):
        with suppress(JobError), np.errstate(all="ignore"):  # it needs one that was left out
            if not _names_file(entry):
                earlier[name] = read_variable(name, entry, Path(), earlier)
    return earlier


def _names_file(entry: Any) -> bool:
    return isinstance(entry, Mapping) and ("file" in entry or any(map(_names_file, entry.values())))


def _has_distribution(one: Variable) -> bool:
    """Of its own, which does not change with another input."""
    return bool(one.elements) and not (one.conditional or one.choices)


def ranges(inputs: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each input's `size`, `notes`, and `percentiles` at LEVELS if its elements share them."""
    described = {}
    for name, one in read_inputs(inputs).items():
        percentiles = None
        if _has_distribution(one) and one.elements[0] is one.elements[-1]:
            percentiles = one.values(ndtri([LEVELS]), {})[0]
        notes = [note for element in one.elements[:1] for note in element.notes]
        described[name] = {"size": one.size, "percentiles": percentiles, "notes": notes}
    as_json: dict[str, dict[str, Any]] = jsonable(described)
    return as_json


def unusual(
    inputs: Mapping[str, Any], columns: Sequence[str], rows: Array, others: Array
) -> list[list[dict[str, Any]]]:
    """For each of the rows, the few columns that are far out, as normal scores in `sigmas`.

    Where an input's distribution is not known, its rank among the `others` stands in.
    """
    scores = np.zeros(rows.shape)
    for at, row in enumerate(rows if len(others) else ()):
        below = (others < row).sum(axis=0) + (others == row).sum(axis=0) / 2
        scores[at] = ndtri((below + 0.5) / (len(others) + 1))
    place = {column: at for at, column in enumerate(columns)}
    for one in read_inputs(inputs).values():
        own = [place[column] for column in one.columns if column in place]
        if one.is_seed or one.is_constant:
            scores[:, own] = 0
        elif _has_distribution(one) and len(own) == len(one.elements):
            alike = one.elements[0] is one.elements[-1]
            blocks = [own] if alike else [[at] for at in own]
            for block, element in zip(blocks, one.elements, strict=False):
                scores[:, block] = _scores(element, rows[:, block])
    # Among many inputs some are far out by chance, so one that the rows do not share must be more.
    is_shared = (len(rows) >= FEWEST_SHARING) & (np.abs(np.median(scores, axis=0)) >= UNUSUAL)
    by_itself = -ndtri(ndtr(-UNUSUAL) / max(np.count_nonzero(scores.any(axis=0)), 1))
    scores[np.abs(scores) < np.where(is_shared, UNUSUAL, by_itself)] = 0
    return [
        [
            {"name": columns[at], "value": row[at], "sigmas": own[at]}
            for at in np.argsort(-np.abs(own), kind="stable")[:MOST_UNUSUAL]
            if own[at]
        ]
        for row, own in zip(rows, scores, strict=True)
    ]


def _scores(element: Input, values: Array) -> Array:
    """A value that a discrete input often takes is usual, even if it is the highest."""
    if isinstance(law := element.law, int | float):
        return np.zeros(values.shape)
    x = values.ravel()
    with np.errstate(all="ignore"):
        scores = law.to_normal(x)
        if law.discrete:
            scores = np.clip(0, law.to_normal(x - 1e-9 * np.abs(x) - 1e-300), scores)
    bounded: Array = np.nan_to_num(scores.clip(-FAR, FAR))
    return bounded.reshape(values.shape)
