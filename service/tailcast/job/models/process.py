"""Builds a process: Python functions that step a state, or a program that restarts from files."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from tailcast.errors import JobError
from tailcast.job.event import Event
from tailcast.job.models.command import command_warnings, inside, placeholders
from tailcast.job.models.fingerprint import FilesInPlace, digest
from tailcast.job.models.python import named_source
from tailcast.job.models.simulator import Edition, Simulator, build_simulator, python_edition
from tailcast.job.schema.job import Job
from tailcast.job.schema.methods import Ams, Averaging
from tailcast.job.schema.model import Model
from tailcast.job.space import Space
from tailcast_workers.command import CommandModel
from tailcast_workers.formula import Formula, FormulaError
from tailcast_workers.process.functions import SIGNATURES, GuardedProcess, UnguardedProcess
from tailcast_workers.process.model import ProcessModel
from tailcast_workers.process.program import ProgramProcess
from tailcast_workers.process.question import Question
from tailcast_workers.process.states import StateFolder
from tailcast_workers.source import Source


def build_process(job: Job, table: Model, space: Space, folder: Path, guarded: bool) -> Simulator:
    for name in job.inputs.keys() & {"step", "trajectory", *["seed"] * bool(table.start)}:
        raise JobError(f"a process has a `{name}` of its own; rename this input", f"inputs.{name}")
    rules: dict[str, Any] = {
        **{key: getattr(space.row, key) for key in ("inputs", "integers", "choices")},
        **{key: getattr(table, key) for key in ("timeout", "retries", "cores")},
        "question": _question(job),
        "states": StateFolder(""),
    }
    if table.process is None:
        simulator = _program(job, table, folder, rules)
    else:
        simulator = _functions(table, folder, rules, guarded)
    work = job.model_dump(include={"seed", "inputs", "dependence", "quantity", "method"})
    states = StateFolder(digest([simulator.fingerprint, work])[:32])
    assert isinstance(simulator.model, ProcessModel)
    return replace(simulator, model=replace(simulator.model, states=states))


def _question(job: Job) -> Question:
    asked, method, event = job.quantity, job.method, Event.of(job.quantity)
    assert event
    of = _formula(asked.of, "quantity.of")
    score = _formula(method.score if isinstance(method, Ams) else None, "method.score")
    if score and of and score.text.split() == of.text.split():
        score = None  # as by default, so that it is turned round for an event below a threshold
    until = _formula(asked.until, "quantity.until")
    if until and not until.is_condition and until.steps > 1:
        raise JobError('it must be a condition, such as "x <= 0"', "quantity.until")
    is_split = not isinstance(method, Averaging)
    return Question(of, event.sign, event.bound, until, asked.steps, score, is_split)


def _formula(text: str | None, key: str) -> Formula | None:
    try:
        return None if text is None else Formula(text.strip())
    except FormulaError as error:
        raise JobError(str(error), key) from None


def _functions(table: Model, folder: Path, rules: dict[str, Any], guarded: bool) -> Simulator:
    place = str(table.process).strip()
    if ":" in place[2:] or not place:
        advice = f'name only its file, as in "queue.py", which defines {", ".join(SIGNATURES)}'
        raise JobError(advice, "model.process")
    try:
        source, elsewhere = [named_source(f"{place}:{name}", folder) for name in SIGNATURES][-1]
    except JobError as error:
        raise JobError(str(error).removeprefix(f"{error.key}: "), "model.process") from None
    given = [table.version, rules["inputs"], sorted(rules["integers"]), *rules["choices"].items()]
    fingerprint, watched, edition, in_place = python_edition(
        table, place, replace(source, attribute=""), elsewhere, folder, given
    )
    model: ProcessModel = UnguardedProcess(source=_beside_the_library(source), **rules)
    if guarded:
        model = GuardedProcess(source=_beside_the_library(source), folder=os.getcwd(), **rules)
    return Simulator(model, fingerprint, watched, None, edition, in_place)


def _beside_the_library(source: Source) -> Source:
    """A process may well be called queue.py, and must not take the place of Python's own."""
    if source.module not in sys.stdlib_module_names:
        return source
    modules = dict(source.modules)
    modules[name := f"{source.module}_process"] = modules.pop(source.module)
    return replace(source, module=name, modules=modules, search_path=())


def _program(job: Job, table: Model, folder: Path, rules: dict[str, Any]) -> Simulator:
    state = tuple(dict.fromkeys(inside(name, "model.state") for name in table.state))
    table, space = table.model_copy(update={"state": [*state]}), _step_space(job, folder)
    step = build_simulator(table, space, folder, guarded=True)
    try:
        start = build_simulator(
            table.model_copy(update={"command": table.start}), space, folder, True
        )
    except JobError as error:
        raise JobError(str(error).removeprefix(f"{error.key}: "), "model.start") from None
    assert isinstance(step.model, CommandModel) and isinstance(start.model, CommandModel)
    if "seed" not in placeholders(step.model):
        raise JobError(
            "each step needs fresh random numbers that can be repeated; put {{seed}} in an "
            "argument or a template, and seed the program's generator with it",
            "model.command",
        )
    for name in set(state) & set(step.model.templates):
        raise JobError(f"the template '{name}' would overwrite it; rename one", "model.state")
    model = ProgramProcess(start=start.model, command=step.model, state_files=state, **rules)
    _require_observed(model.question, step.outputs or (), space)
    edition = Edition(
        digest([step.edition.model, start.edition.model, state]),
        step.edition.label,
        start.edition.parts | step.edition.parts,
    )
    return Simulator(
        model,
        digest([start.fingerprint, step.fingerprint, state]),
        tuple(dict.fromkeys([*start.watched, *step.watched])),
        step.outputs,
        edition,
        FilesInPlace(dict.fromkeys([*start.in_place.paths, *step.in_place.paths])),
    )


def _step_space(job: Job, folder: Path) -> Space:
    return Space(job.inputs | {"seed": {"dist": "seed"}, "step": 0}, None, folder)


def _require_observed(question: Question, outputs: tuple[str, ...], space: Space) -> None:
    if not question.of and len(outputs) > 1:
        advice = f'say which is meant, such as of = "{outputs[0]}"'
        raise JobError(f"the program has several outputs; {advice}", "quantity.of")
    formulas = question.of, question.until, question.score
    for key, formula in zip(
        ("quantity.of", "quantity.until", "method.score"), formulas, strict=True
    ):
        try:
            if formula:
                formula.require([*outputs, *(name for name in space.variables if name != "seed")])
        except FormulaError as error:
            raise JobError(str(error), key) from None


def inputs_used(model: ProgramProcess) -> set[str]:
    formulas = model.question.of, model.question.until, model.question.score
    needs = {name for formula in formulas if formula for name in formula.needs}
    return placeholders(model.start) | placeholders(model.command) | needs


def process_warnings(job: Job, simulator: Simulator, folder: Path) -> list[str]:
    if not isinstance(model := simulator.model, ProgramProcess):
        return []
    space, used = _step_space(job, folder), inputs_used(model)
    both = (command_warnings(one, space, used) for one in (model.start, model.command))
    return [*dict.fromkeys(warning for warnings in both for warning in warnings)]
