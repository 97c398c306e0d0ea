"""A job that has passed every check that needs no call, with its parts built."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tailcast.errors import JobError
from tailcast.job.command_model import placeholders
from tailcast.job.event import Event
from tailcast.job.schema import Job
from tailcast.job.simulator import Simulator, build_simulator
from tailcast.job.space import Space
from tailcast.job.validation import validate
from tailcast.result import jsonable
from tailcast_workers.command import CommandModel
from tailcast_workers.formula import Formula, FormulaError
from tailcast_workers.outcome import UNNAMED_OUTPUT


@dataclass(frozen=True)
class Plan:
    job: Job
    space: Space
    model: Formula | Simulator
    of: Formula | None  # None for the only output of a Python function
    event: Event | None
    warnings: tuple[str, ...]

    @property
    def fingerprint(self) -> str:
        if isinstance(self.model, Simulator):
            return self.model.fingerprint
        return hashlib.sha256(ascii([self.model.text, self.job.model.version]).encode()).hexdigest()

    def document(self) -> dict[str, Any]:
        """The job as it was written, in JSON's terms."""
        job = self.job.model_dump(exclude_unset=True, exclude_none=True)
        if callable(function := self.job.model.python):
            job["model"]["python"] = getattr(function, "__qualname__", type(function).__qualname__)
        document: dict[str, Any] = jsonable(job)
        return document


def make_plan(raw: Mapping[str, Any], folder: Path, guarded: bool = True) -> Plan:
    """Paths are relative to `folder`. A Python model that is not `guarded` runs in this process."""
    job = validate(Job, raw)
    if job.model.name is not None:
        raise JobError(
            "only a server knows models by name; POST this job to `tailcast serve --models DIR`, "
            f"or run DIR/{job.model.name}/job.toml",
            "model.name",
        )
    space = Space(job.inputs, job.dependence)
    model: Formula | Simulator
    outputs: tuple[str, ...] | None
    if job.model.formula is not None:
        model = _formula(job.model.formula, space.names, "model.formula")
        outputs, default = model.outputs, model.last
        for name in set(outputs) & set(space.names):
            raise JobError(f"it assigns to the input '{name}'; use a new name", "model.formula")
    else:
        model = build_simulator(job.model, space, folder.absolute(), guarded)
        outputs = model.outputs or ((UNNAMED_OUTPUT,) if job.model.command else None)
        if job.quantity.of is None and outputs and len(outputs) > 1:
            raise several_outputs(outputs)
        default = outputs[0] if outputs else ""
    text = default if job.quantity.of is None else job.quantity.of
    of = None
    if job.quantity.of is not None or outputs:
        of = _formula(text, outputs and (*outputs, *space.names), "quantity.of")
    quantity = job.quantity
    event = Event(quantity.op, quantity.threshold or 0.0) if quantity.op else None
    return Plan(job, space, model, of, event, _unused_inputs(model, of, space))


def several_outputs(outputs: Collection[str]) -> JobError:
    example = f'of = "{next(iter(outputs))}"'
    problem = f"the model has several outputs ({', '.join(outputs)})"
    return JobError(f"{problem}; say which is meant, such as {example}", "quantity.of")


def _formula(text: str, names: Collection[str] | None, key: str) -> Formula:
    try:
        formula = Formula(text)
        if names:
            formula.require(names)
    except FormulaError as error:
        raise JobError(str(error), key) from None
    return formula


def _unused_inputs(model: Formula | Simulator, of: Formula | None, space: Space) -> tuple[str, ...]:
    """A placeholder that was mistyped leaves the simulator deaf to an input, without any error."""
    if not isinstance(model, Simulator) or not isinstance(model.model, CommandModel):
        return ()
    used = placeholders(model.model) | set(of.needs if of else ())
    if unused := [name for name in space.laws if name not in used]:
        advice = f"put {{{{{unused[0]}}}}} in a template or an argument, if it should"
        return (f"The simulator is never given {', '.join(unused)}; {advice}.",)
    return ()
