"""Checks a job against the schema, and words each fault for the person who wrote it."""

import difflib
import itertools
import re
from collections.abc import Collection
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tailcast.errors import JobError, suggest
from tailcast.job.schema.base import Section, UnknownKey, WrongKey
from tailcast.job.schema.job import Job
from tailcast.job.schema.methods import ALL_TABLES
from tailcast.job.schema.model import Model
from tailcast.job.schema.sections import Dependence, Quantity, Stop
from tailcast.job.schema.vary import Vary

T = TypeVar("T", bound=BaseModel)

_EXAMPLES = {
    "model": '[model] with formula = "strength - load"',
    "quantity": '[quantity] with kind = "probability", op = "<" and threshold = 0',
    "quantity.kind": 'kind = "probability"',
}
_TABLES: dict[str, Collection[type[Section]]] = {
    "": [Job],
    "model": [Model],
    "quantity": [Quantity],
    "method": ALL_TABLES.values(),
    "stop": [Stop],
    "vary": [Vary],
    "dependence": [Dependence],
}


def validate(table: type[T], raw: Any, within: str | None = None) -> T:
    """The table, or a JobError that lists its faults and has the first one's key."""
    try:
        return table.model_validate(raw)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors()[:10]:
            faults.setdefault(
                *_explain(fault, within, table is Job)
            )  # a union has a fault for each of its forms
        (key, first), *rest = faults.items()
        raise JobError("\n".join([first, *(": ".join(fault) for fault in rest)]), key) from None


def _explain(fault: ErrorDetails, within: str | None, of_job: bool) -> tuple[str, str]:
    path = [str(part) for part in fault["loc"]]
    if path[:1] == ["method"] and path[1:] and path[1] in {t.__name__ for t in ALL_TABLES.values()}:
        del path[1]  # the union's tag is no key
    path = list(itertools.takewhile(lambda part: "[" not in part, path))  # nor is a form's name
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, WrongKey):
        path.append(cause.key)
    key = ".".join([within, *path] if within else path) or "job"
    if of_job and isinstance(cause, UnknownKey) and (meant := _meant(cause, ".".join(path[:-1]))):
        return key, f"unknown key; did you mean {' or '.join(meant)}?"
    return key, str(cause) if cause else _message(fault, key)


def _meant(unknown: UnknownKey, table: str) -> list[str]:
    """If another table has this very key, its names there, after any near one of its own table."""
    key = unknown.key
    elsewhere = [
        f"'{name}.{key}'" if name else f"'{key}' above the first table"
        for name, forms in _TABLES.items()
        if table in _TABLES and name != table and any(key in one.model_fields for one in forms)
    ]
    near = difflib.get_close_matches(key, unknown.known, 1, 0.8)
    return elsewhere and [*(f"'{name}'" for name in near), *elsewhere]


def _message(fault: ErrorDetails, key: str) -> str:
    given = fault["input"]
    match fault["type"]:
        case "missing" | "too_short" if key in _EXAMPLES:
            return f"it is missing; add {_EXAMPLES[key]}, say"
        case "missing":
            return "it is missing; add it"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            if key.endswith(".op"):
                return f"{given!r} is not known; choose from {', '.join(choices)}"
            return f"{given!r} is not known; {suggest(str(given), choices)}"
        case "model_type" | "dict_type":
            return f"it must be a table of keys, not {given!r:.60}"
    message = re.sub(r"^\w+ should", "it must", fault["msg"]).replace(" after validation", "")
    message = message.partition(", unable to")[0].partition(", got a")[0].partition(", not ")[0]
    return f"{message}, not {given!r:.60}"
