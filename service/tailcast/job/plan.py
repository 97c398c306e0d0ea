"""A job that has passed every check that needs no call, with its parts built."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.errors import JobError, suggest
from tailcast.job.abilities import require_able, with_effort
from tailcast.job.criteria import read_criteria
from tailcast.job.domain import Domain
from tailcast.job.event import Event
from tailcast.job.known_calls import KnownCalls
from tailcast.job.models.command import command_warnings
from tailcast.job.models.manual import in_few_rounds
from tailcast.job.models.precision import precision_warnings
from tailcast.job.models.process import build_process, process_warnings
from tailcast.job.models.simulator import Simulator, build_simulator
from tailcast.job.sampling import Sampling, read_sampling
from tailcast.job.schema.base import WrongKey
from tailcast.job.schema.job import Job
from tailcast.job.schema.methods import Auto, Averaging, Method, Multilevel, Subset
from tailcast.job.schema.model import Model
from tailcast.job.schema.sections import Quantity
from tailcast.job.schema.validation import validate
from tailcast.job.space import Space
from tailcast.job.vary import VariedSpace, with_varied_key
from tailcast.result import jsonable
from tailcast_workers.command import CommandModel
from tailcast_workers.formula import Formula, FormulaError, OfOutputs, single
from tailcast_workers.process.model import ProcessModel
from tailcast_workers.vectors import is_vector

# From a model that has only a name to the registered one, and the folder of its files.
Lookup = Callable[[Model], tuple[Model, Path]]
# What a process's stored call is known by, beside its inputs: a hash of the trajectory's lineage,
# in two halves, and the first of its steps.
SEGMENT_KEY = ("trajectory[0]", "trajectory[1]", "segment_start")


@dataclass(frozen=True)
class Plan:
    job: Job
    space: Space
    table: Model  # the one that `model` was built from
    model: Formula | Simulator
    of: Formula | None  # None for a Python function's only output, and all of a simulator's
    event: Event | None
    warnings: tuple[str, ...]
    integrated: tuple[str, ...] = ()  # the last inputs of the space
    sampling: Sampling = field(default_factory=Sampling)
    cheap: Mapping[str, "Plan"] = field(default_factory=dict)  # other models, by their keys
    domain: Domain | None = None
    known: KnownCalls | None = None  # stored calls that it learns from

    def at(self, value: float) -> "Plan":
        """The plain job at one value of its `[vary]` key."""
        assert isinstance(self.space, VariedSpace)
        job, space, method = self.space.job_at(value), self.space.at(value), self.job.method
        where = job.dependence and job.dependence.where
        changes: dict[str, Any] = {"domain": Domain(where, space) if where else None}
        if isinstance(method, Averaging):
            changes["sampling"] = read_sampling(method, space, self.space.folder)
        return replace(self, job=job, space=space, event=Event.of(job.quantity), **changes)

    @property
    def fingerprint(self) -> str:
        if isinstance(self.model, Simulator):
            return self.model.fingerprint
        return hashlib.sha256(ascii([self.model.text, self.table.version]).encode()).hexdigest()

    @property
    def method(self) -> Method:
        """With the defaults that depend on the model."""
        method = in_few_rounds(self.job.method) if self.table.manual else self.job.method
        if isinstance(method, Auto):
            return with_effort(method, self.job, isinstance(self.model, Formula))
        return method

    @property
    def of_every_output(self) -> bool:
        return _is_of_all(self.job.quantity)

    @property
    def takes_infinities(self) -> bool:
        return self.job.quantity.kind in ("probability", "quantile")

    @property
    def stored_inputs(self) -> tuple[str, ...]:
        if self.table.is_process:
            return *self.space.names, *SEGMENT_KEY
        return self.model.model.inputs if isinstance(self.model, Simulator) else self.space.names

    def document(self) -> dict[str, Any]:
        """The job as it was written, in JSON's terms."""
        document: dict[str, Any] = jsonable(
            self.job.model_dump(exclude_unset=True, exclude_none=True)
        )
        document.setdefault("inputs", {})  # a process needs none
        return document


def no_registry(table: Model) -> tuple[Model, Path]:
    raise JobError(
        "only a server knows models by name; POST this job to `tailcast serve --models DIR`, "
        f"or run DIR/{table.name}/job.toml",
        "model.name",
    )


def make_plan(
    raw: Mapping[str, Any], folder: Path, guarded: bool = True, lookup: Lookup = no_registry
) -> Plan:
    """Paths are relative to `folder`. A Python model that is not `guarded` runs in this process."""
    job, folder = validate(Job, with_varied_key(raw)), folder.absolute()
    method, wants_indices = job.method, job.quantity.kind in ("sensitivity", "summary")
    varied = VariedSpace(job, folder) if job.vary else None

    def build(job: Job, table: Model, cheap: bool = False) -> Plan:
        table, home = (table, folder) if table.name is None else lookup(table)
        _require_fit(job, table, cheap or isinstance(method, Multilevel))
        last = tuple(dict.fromkeys(method.integrate)) if isinstance(method, Averaging) else ()
        space = varied or Space(job.inputs, job.dependence, folder, last, wants_indices)
        if not cheap:
            require_able(job, space)
        where = job.dependence and job.dependence.where
        sampling = (
            read_sampling(method, space, folder) if isinstance(method, Averaging) else Sampling()
        )
        if table.is_process:
            plan = _plan_process(job, space, table, home, guarded)
        else:
            plan = _plan_model(job, space, table, home, guarded, () if cheap else last, cheap)
        domain, warnings = (
            Domain(where, space) if where else None,
            (*space.warnings, *plan.warnings, *_loose_target(job)),
        )
        return replace(plan, sampling=sampling, domain=domain, warnings=warnings)

    if isinstance(method, Multilevel):
        levels = {}
        for index, level in enumerate(method.levels):
            with _blamed_on(key := f"method.levels.{index}"):
                changed = job.model_copy(update={"inputs": _with_constants(job, level.inputs)})
                levels[key] = build(changed, level.model or job.model)
        return replace(levels.pop(key), job=job, cheap=levels)

    if varied and job.vary:
        plan = replace(build(varied.job_at(job.vary.listed[0]), job.model), job=job)
        return replace(
            plan, warnings=(*dict.fromkeys([*plan.warnings, *_roundings(plan, varied)]),)
        )

    plan, cheap = build(job, job.model), {}
    if isinstance(method, Subset) and (event := plan.event):
        for value in method.thresholds:
            if event.sign * value < event.sign * event.threshold:
                problem = f"{value:g} lies beyond quantity.threshold ({event.threshold:g})"
                raise JobError(f"{problem}; list only levels on the way to it", "method.thresholds")
    if isinstance(method, Averaging):
        if method.reduced:
            with _blamed_on("method.reduced"):
                cheap["method.reduced"] = build(job, method.reduced, cheap=True)
        for index, control in enumerate(method.controls):
            with _blamed_on(key := f"method.controls.{index}"):
                # A formula is the control itself; a model stands in for the job's model.
                plain = job.model_copy(update={"quantity": Quantity(kind="mean"), "method": Auto()})
                table = control.model or Model(formula=control.formula)
                cheap[key] = build(job if control.model else plain, table, cheap=True)
    return replace(plan, cheap=cheap)


def _loose_target(job: Job) -> Iterator[str]:
    if (target := job.stop.rel_error or 0) >= 1:
        meant = f"For {target:g}%, write {target / 100:g}."
        yield f"stop.rel_error is a share, so {target:g} allows an error of {target:.0%}. {meant}"


def _roundings(plan: Plan, space: VariedSpace) -> Iterator[str]:
    """A format that suits the first value may round the others."""
    if isinstance(plan.model, Simulator) and isinstance(plan.model.model, CommandModel):
        for value in space.tried_values:
            yield from precision_warnings(plan.model.model, space.at(value))


@contextmanager
def _blamed_on(key: str) -> Iterator[None]:
    try:
        yield
    except JobError as error:
        raise JobError(str(error), key) from None


def _with_constants(job: Job, constants: Mapping[str, Any]) -> dict[str, Any]:
    """Levels must share their random inputs, or their differences would not be small."""
    for name, value in constants.items():
        if isinstance(value, Mapping) or isinstance(job.inputs.get(name), Mapping):
            fixed = [name for name, entry in job.inputs.items() if not isinstance(entry, Mapping)]
            advice = suggest(name, fixed) if fixed else "give it a plain number in [inputs]"
            raise JobError(f"a level can change only constants; {advice}", f"inputs.{name}")
    return job.inputs | dict(constants)


def _require_fit(job: Job, table: Model, beside_another: bool) -> None:
    if table.is_process and beside_another:
        raise JobError("a process cannot stand in for a model; give a formula, say", "model")
    if table.manual and beside_another:
        advice = "make it the job's [model], with cheaper ones in method.controls"
        raise JobError(f"a manual model cannot be a level or a stand-in; {advice}", "model.manual")
    try:
        job.require_fit(table)
    except WrongKey as fault:
        raise JobError(str(fault), fault.key) from None


def _plan_process(job: Job, space: Space, table: Model, folder: Path, guarded: bool) -> Plan:
    model = build_process(job, table, space, folder, guarded)
    assert isinstance(model.model, ProcessModel)
    warnings = tuple(process_warnings(job, model, folder))
    return Plan(job, space, table, model, model.model.question.of, Event.of(job.quantity), warnings)


def _plan_model(
    job: Job,
    space: Space,
    table: Model,
    folder: Path,
    guarded: bool,
    integrated: tuple[str, ...],
    cheap: bool,
) -> Plan:
    model: Formula | Simulator
    outputs: tuple[str, ...] | None
    of_all = _is_of_all(job.quantity)
    if table.formula is not None:
        model = _formula(table.formula, None, "model.formula")
        with _formula_at("model.formula"):
            shapes = space.shapes_in(model)
        outputs, default = model.outputs, _every_line(model, shapes) if of_all else model.last
        for name in set(outputs) & set(space.variables):
            raise JobError(f"it assigns to the input '{name}'; use a new name", "model.formula")
    else:
        model = build_simulator(table, space, folder, guarded, withheld=integrated)
        outputs, shapes = model.outputs, _output_shapes(model)
        if of_all:
            return Plan(
                job, space, table, model, None, None, (*_model_warnings(model, None, space),)
            )
        if not (job.quantity.of or job.quantity.fails_if) and outputs and len(outputs) > 1:
            raise several_outputs(outputs)
        default = outputs[0] if outputs else ""
    text = job.quantity.of
    known = outputs and (*outputs, *space.variables)
    if (
        cheap
        and text
        and known
        and not set(_formula(text, None, "quantity.of").needs) <= set(known)
    ):
        text = None  # it lacks the main model's outputs, so it approximates the quantity itself
    of: Formula | None = None
    if job.quantity.fails_if:
        of = read_criteria(job.quantity.fails_if, space, known, shapes)
    elif text is not None or outputs:
        of = _formula(default if text is None else text, known, "quantity.of")
        with _formula_at("quantity.of" if text or table.formula is None else "model.formula"):
            if set(of.needs) <= {*shapes, *space.variables}:
                single(space.shapes_in(of, shapes)[of.last])
            else:
                of = OfOutputs(of.text)
    event = Event.of(job.quantity)
    warnings = tuple(_model_warnings(model, of, space))
    return Plan(job, space, table, model, of, event, warnings, integrated)


def _is_of_all(quantity: Quantity) -> bool:
    return quantity.kind == "summary" and not quantity.of


def _every_line(model: Formula, shapes: Mapping[str, Any]) -> str:
    """A formula that needs all of the model's lines, in order, and has the first one's value."""
    first = model.outputs[0]
    needed = [f"_line{at} = {name}" for at, name in enumerate(model.outputs)]
    return "\n".join([*needed, f"max({first})" if is_vector(shapes[first]) else first])


def several_outputs(outputs: Collection[str]) -> JobError:
    example = f'of = "{next(iter(outputs))}"'
    problem = f"the model has several outputs ({', '.join(outputs)})"
    return JobError(f"{problem}; say which is meant, such as {example}", "quantity.of")


@contextmanager
def _formula_at(key: str) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise JobError(str(error), key) from None


def _formula(text: str, names: Collection[str] | None, key: str) -> Formula:
    with _formula_at(key):
        formula = Formula(text)
        if names:
            formula.require(names)
    return formula


def _output_shapes(simulator: Simulator) -> dict[str, Any]:
    """Stand-ins for the outputs that must be single numbers. Only a call shows the others."""
    rules = simulator.model.outputs if isinstance(simulator.model, CommandModel) else {}
    return {
        name: np.ones(1)
        for name, rule in rules.items()
        if rule.reduce or not (rule.column or rule.key)
    }


def _model_warnings(model: Formula | Simulator, of: Formula | None, space: Space) -> list[str]:
    if isinstance(model, Simulator) and isinstance(model.model, CommandModel):
        return command_warnings(model.model, space, of.needs if of else ())
    return []
