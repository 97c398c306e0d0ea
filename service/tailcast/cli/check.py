"""Shows what `check` tried: the lines that were written, and those that were read."""

import re
import shlex
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.cli.check_process import show_process_check
from tailcast.cli.terminal import as_warning, printable
from tailcast.engine.check import Trial, findings, trials
from tailcast.engine.evaluation.simulator_backend import given_columns
from tailcast.errors import JobError, JobFailed
from tailcast.job.changes import key_parts, parse_setting
from tailcast.job.distributions.variables import Variable
from tailcast.job.models.simulator import Simulator
from tailcast.job.plan import Plan
from tailcast.words.answers import subject
from tailcast.words.numbers import as_passed, brief, duration
from tailcast_workers.command import CommandModel, Transcript
from tailcast_workers.outcome import Outcome
from tailcast_workers.outputs import without_escapes
from tailcast_workers.template import Template, legible

MOST_LINES = 12  # of one list, unless the whole text is asked for
_POINTS = {
    "random": "At a random point",
    "far": "At a far point",
    "repeat": "When a call was repeated",
}


def split_pins(job: Mapping[str, Any], settings: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The settings that hold a random input at a value, and the others.

    Such an input stays random in the job, so that what the job says of it still holds.
    """
    pinned, others, inputs = {}, [], job.get("inputs")
    for setting in settings:
        key, value = parse_setting(setting)
        match key_parts(key), inputs:
            case ["inputs", name], {**known} if isinstance(known.get(name), Mapping) and not (
                isinstance(value, Mapping)
            ):
                pinned[name] = value
            case _:
                others.append(setting)
    return pinned, others


def _as_numbers(one: Variable, value: Any) -> Any:
    if one.choices and str(value) in one.choices:
        return one.choices.index(str(value))
    items = value if isinstance(value, list) and len(value) == one.size else [value]
    if one.choices or not all(type(item) in (int, float) for item in items):
        wanted = f"a number, or a list of {one.size}" if one.size else "a number"
        wanted = f"one of {', '.join(one.choices)}" if one.choices else wanted
        raise JobError(f"hold it at {wanted}, not {value!r:.60}", f"inputs.{one.name}")
    return value


def show_check(plan: Plan, path: Path, pinned: Mapping[str, Any], full: bool) -> None:
    pinned = {name: _as_numbers(plan.space.variables[name], x) for name, x in pinned.items()}
    for warning in plan.warnings:
        print(as_warning(warning), end="\n\n", flush=True)
    if plan.table.is_process:
        show_process_check(plan, path, pinned)
        return
    if plan.table.manual:
        _show_manual(plan, path, pinned)
        return
    made = []
    for trial in trials(plan, pinned):
        made.append(trial)
        if trial.point == "median":
            _show_in_detail(plan, trial, bool(pinned), full)
        if trial.point == "median" and trial.failure:
            kept = f"\nIts folder is kept at {trial.folder}" if trial.folder else ""
            advice = "".join(f"\n{as_warning(warning)}" for warning in plan.warnings)
            raise JobFailed(f"The call gave no value: {trial.failure.reason}{advice}{kept}")
        print(_verdict(plan, trial), flush=True)
    found = list(findings(plan, made))
    for warning in found:
        print(as_warning(warning))
    first = "look into each warning, and then " if found or plan.warnings else ""
    print(f"Next: {first}tailcast run {shlex.quote(str(path))}")


def _show_manual(plan: Plan, path: Path, pinned: Mapping[str, Any]) -> None:
    [row] = plan.space.to_inputs(np.zeros((1, plan.space.dimension)), pinned)
    _show_in_detail(
        plan, Trial("median", (*row,), Transcript(Outcome({})), 0, None, 0), bool(pinned), False
    )
    outputs = ", ".join(plan.table.outputs)
    print(f"The model is manual, so no call was made. You will be asked for {outputs}.")
    print(f"Next: tailcast run {shlex.quote(str(path))}")


def _show_in_detail(plan: Plan, trial: Trial, is_pinned: bool, full: bool) -> None:
    def section(title: str, lines: Iterable[str], from_end: bool = False) -> None:
        shown = [printable(legible(line).expandtabs()) for line in lines]
        if not full:
            shown = [line if len(line) <= 160 else f"{line[:160]} ..." for line in shown]
        if not full and (more := len(shown[MOST_LINES:])) > 1:
            rest = f"... {more:,} more lines; --full shows them"
            shown = [rest, *shown[-MOST_LINES:]] if from_end else [*shown[:MOST_LINES], rest]
        if shown:
            print(f"{title}:", textwrap.indent("\n".join(shown), "    "), sep="\n", end="\n\n")

    transcript = trial.transcript
    section("Data and fields", plan.space.notes)
    title = "Inputs, as set or else at their medians" if is_pinned else "Inputs, at their medians"
    row, variables = np.array(trial.inputs), plan.space.variables
    described = plan.space.described(row).items()
    section(
        title, (f"{name} = {as_passed(x)} {variables[name].unit}".strip() for name, x in described)
    )
    if isinstance(plan.model, Simulator):
        section("Files whose change retires the stored calls", plan.model.watched)
        model = plan.model.model
        if isinstance(model, CommandModel) and transcript.arguments:
            inputs = model.named(row[given_columns(plan)].tolist())
            for name, text in model.rendered(inputs).items():
                if full or name not in model.templates:
                    section(f"File {name}", text.splitlines())
                else:
                    section(
                        f"Lines written into {name}", _filled(model.templates[name], inputs, text)
                    )
            section("Command", [shlex.join(transcript.arguments)])
    if full or trial.failure:
        stderr = transcript.stderr or (trial.failure.stderr if trial.failure else "")
        section("stdout", without_escapes(transcript.stdout).splitlines(), from_end=True)
        section("stderr", without_escapes(stderr).splitlines(), from_end=True)
    section("Outputs", _outputs(trial))


def _filled(template: Template, inputs: Mapping[str, Any], text: str) -> Iterator[str]:
    lines, line = text.split("\n"), 0
    numbers: dict[int, None] = {}
    for part in template.parts:
        written = part if isinstance(part, str) else part.write(part.value(inputs))
        first, line = line, line + written.count("\n")
        numbers |= dict.fromkeys(() if isinstance(part, str) else range(first, line + 1))
    return (f"{number + 1:>4}: {lines[number].rstrip()}" for number in numbers)


def _outputs(trial: Trial) -> Iterator[str]:
    for name, value in trial.outputs.items():
        line = trial.transcript.lines.get(name)
        if line and not re.match(r"[\d,]+ rows, |the key ", line):
            line = f"the line: {line}"
        yield f"{name} = {brief(value, 10)}" + (f", from {line}" if line else "")


def _verdict(plan: Plan, trial: Trial) -> str:
    name = subject(plan.document(), plan.of.text if plan.of else next(iter(trial.outputs), None))
    if trial.point != "median":
        outcome = "the call gave no value" if trial.failure else f"{name} is {trial.value:.6g}"
        return f"{_POINTS[trial.point]}, {outcome}."
    verdict = ""
    if event := plan.event:
        happens = event.sign * trial.value <= event.bound
        verdict = f", so the event ({event.op} {event.threshold:.12g}) "
        keys = "fails_if" if plan.job.quantity.fails_if else "op and threshold"
        verdict += f"happens even here: check {keys}" if happens else "does not happen here"
    return f"The call took {duration(trial.seconds)}, and {name} is {trial.value:.6g}{verdict}."
