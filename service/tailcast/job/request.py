"""From a job as it runs here to the request that runs the same job on a server."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tailcast.errors import JobError
from tailcast.job.distributions.field import read_field_points
from tailcast.job.distributions.measurements import FILE_KEYS, Measurements, read_measurements
from tailcast.job.distributions.parameters import Fault
from tailcast.job.distributions.rows import complete_rows
from tailcast.job.files import read_job
from tailcast.job.schema.model import CALL_RULES
from tailcast.job.schema.sections import Dependence
from tailcast.job.schema.validation import validate
from tailcast.job.space import Space
from tailcast.result import jsonable

Document = dict[str, Any]
logger = logging.getLogger("tailcast")

_HOW_TO_REGISTER = (
    "Put the job file and its model's files in DIR/{name}/, with the job as job.toml, and start "
    "the server with `tailcast serve --models DIR`. A new folder there needs no restart."
)
# What a table means when a job leaves it out. A registered model's own must not stand in for it.
_WHEN_ABSENT = {"seed": 0, "confidence": 0.95, "priority": 0, "method": {}, "stop": {}}


def as_request(job: Document, file: Path | None, models: Callable[[], list[Document]]) -> Document:
    """A request holds no code and no path: a simulator goes by name, and data by value."""
    model, dependence = job.get("model"), job.get("dependence")
    dependence = validate(Dependence, dependence, within="dependence") if dependence else None
    if isinstance(model, Mapping) and model and "formula" not in model:
        known = models()
        if "name" not in model and ("manual" not in model or _is_registered(file, known)):
            job = _by_name(job, file, known)
        for registered in known:
            if registered["name"] == job["model"].get("name"):
                job = _changes(job, registered["defaults"])
    if isinstance(job.get("inputs"), Mapping):
        folder = file.parent if file else Path()
        job = job | {"inputs": _by_value(job["inputs"], dependence, folder)}
    return job


def _is_registered(file: Path | None, models: list[Document]) -> bool:
    """A manual model is no code, so a request may also give it whole."""
    name = file and file.absolute().parent.resolve().name
    return any((model["name"], model["kind"]) == (name, "manual") for model in models)


def _by_name(job: Document, file: Path | None, models: list[Document]) -> Document:
    name = file.absolute().parent.resolve().name if file else "NAME"
    registered = next((model for model in models if model["name"] == name), None)
    if not file or not registered:
        known = ", ".join(model["name"] for model in models) or "none"
        problem = f"'{name}' is not registered" if file else 'write {"name": "NAME"} here'
        raise JobError(
            f"a server runs only registered models (it has: {known}), and {problem}. "
            + _HOW_TO_REGISTER.format(name=name),
            "model",
        )
    if registered["error"]:
        raise JobError(registered["error"])
    own, defaults = file.with_name("job.toml"), registered["defaults"]
    same = own.is_file() and _code(read_job(own).get("model")) == _code(job["model"])
    if not same or registered["kind"] not in job["model"]:
        raise JobError(
            f"it is not the one that the server has as '{name}', and a request cannot change a "
            f"model's code. {_HOW_TO_REGISTER.format(name='NEW_NAME')}",
            "model",
        )
    if isinstance(job.get("inputs"), Mapping):
        for lacking in defaults.get("inputs", {}).keys() - job["inputs"].keys():
            problem = f"the server's '{name}' has the input {lacking}, and this job does not"
            raise JobError(f"{problem}; add it, or register this job as a new model", "inputs")
    rules = {key: job["model"][key] for key in CALL_RULES if key in job["model"]}
    absent = {key: _WHEN_ABSENT.get(key) for key in defaults}
    return absent | job | {"model": {"name": name, **rules}}


def _changes(job: Document, defaults: Document) -> Document:
    """Without what the registered job says too, for that may name files, and a request cannot."""

    def differing(ours: Mapping[str, Any], theirs: Document) -> Document:
        return {key: value for key, value in ours.items() if not _same(value, theirs.get(key))}

    if isinstance(job.get("inputs"), Mapping):
        job = job | {"inputs": differing(job["inputs"], defaults.get("inputs", {}))}
    return differing(job, defaults)


def _same(ours: Any, theirs: Any) -> bool:
    """The constants 6 and 6.0 differ: one reaches the model as a whole number."""
    ours = jsonable(ours, nan="nan")
    if isinstance(ours, dict) and isinstance(theirs, dict) and "values" in ours:
        return ours == theirs and repr(ours["values"]) == repr(theirs["values"])
    return type(ours) is type(theirs) and bool(ours == theirs)


def _code(model: Any) -> Any:
    return {k: v for k, v in model.items() if k not in CALL_RULES} if isinstance(model, dict) else 0


def _by_value(inputs: Mapping[str, Any], dependence: Dependence | None, folder: Path) -> Document:
    """The server sees no file, so what is in doubt about one is said here."""
    read = {name: data for name, entry in inputs.items() if (data := _filed(name, entry, folder))}
    values = {name: [*data.by_row.values()] for name, data in read.items()}
    warnings = [f"{name}: {warning}" for name, data in read.items() for warning in data.warnings]
    if not dependence:  # only here is it known which columns are of one table
        warnings = Space({name: inputs[name] for name in read}, folder=folder).warnings
    for table in dependence.tables if dependence else ():
        if table and set(table) <= set(read):
            complete, more = complete_rows({name: read[name] for name in table})
            values, warnings = values | complete, warnings + more
    for warning in warnings:
        logger.warning("Warning: %s", warning)

    def listed(entry: Mapping[str, Any], name: str) -> Document:
        if "fit" in entry:
            return {**entry, "fit": listed(entry["fit"], name)}
        return {k: v for k, v in entry.items() if k not in FILE_KEYS} | {"values": values[name]}

    sent = {name: listed(entry, name) if name in read else entry for name, entry in inputs.items()}
    return {name: _with_points(name, entry, folder) for name, entry in sent.items()}


def _with_points(name: str, entry: Any, folder: Path) -> Any:
    field = entry.get("field") if isinstance(entry, Mapping) else None
    if not isinstance(field, Mapping) or "file" not in field:
        return entry
    try:
        points = read_field_points(field, folder).tolist()
    except Fault as fault:
        raise JobError(fault.message, fault.under(f"inputs.{name}.field")) from None
    return {**entry, "field": {k: v for k, v in field.items() if k != "file"} | {"points": points}}


def _filed(name: str, entry: Any, folder: Path) -> Measurements | None:
    place = f"inputs.{name}"
    if isinstance(entry, Mapping) and "fit" in entry:
        entry, place = entry["fit"], f"{place}.fit"
    if not isinstance(entry, Mapping) or "file" not in entry or {"values", "fit"} & set(entry):
        return None
    try:
        return read_measurements(entry, folder)
    except Fault as fault:
        raise JobError(fault.message, fault.under(place)) from None
