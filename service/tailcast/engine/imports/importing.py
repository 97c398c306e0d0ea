"""One import, from a file's bytes to stored calls. It stores all of its runs, or none."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from tailcast.engine.engine import run_row
from tailcast.engine.evaluation.simulator_backend import given_columns
from tailcast.engine.imports.matching import Matches, inputs_of, match, repeats, spreads_of
from tailcast.engine.imports.outliers import slips
from tailcast.engine.imports.reading import ImportedRun, RunsTable
from tailcast.engine.imports.remaking import CHECKS, Checks, KeptCalls, MakeCalls
from tailcast.errors import JobError
from tailcast.job.models.simulator import Simulator
from tailcast.job.plan import Plan
from tailcast.job.tables.spreadsheet import rows_named
from tailcast.store.database import Database
from tailcast.store.imports import KnownPoint, Overtaken, add_imported, known_points, latest_waiting
from tailcast.store.pending import count_pending
from tailcast.words.numbers import brief
from tailcast_workers.outcome import UNNAMED_OUTPUT, Outcome
from tailcast_workers.variables import variable_of

FAR = 10  # standard deviations beyond an input's usual values
UNSEEN = 0.1  # standard deviations of an output, from which on a check's leeway is told


class RunsFile(NamedTuple):
    data: bytes
    name: str = "the table"  # as messages call it
    sheet: str | None = None


class Imported(NamedTuple):
    imported: int
    pending: int  # points that the model's latest job or campaign still lacks
    warnings: list[str]
    answers: int  # of those runs, the ones that were asked for
    checked: int  # runs that were made again
    calls: int = 0  # that this took

    def document(self) -> dict[str, Any]:
        return {"imported": self.imported, "pending": self.pending, "warnings": self.warnings}


def require_importable(plan: Plan) -> Simulator:
    if not isinstance(plan.model, Simulator):
        advice = "for a simulator that Tailcast cannot run, write manual = true and its outputs"
        raise JobError(f"a formula's calls are free, so none is imported; {advice}", "model")
    if plan.table.is_process:
        raise JobError("a process's steps depend on its states, so none can be imported", "model")
    if callable(plan.table.python) and plan.table.version is None:
        advice = 'add version = "1"'
        raise JobError(f"no later job would know this function's calls; {advice}", "model.version")
    return plan.model


@contextmanager
def _refusing(file: RunsFile, calls: KeptCalls) -> Iterator[None]:
    try:
        yield
    except JobError:
        raise
    except ValueError as error:
        stop = "" if str(error).endswith("?") else "."
        raise JobError(
            f"Nothing was imported from {file.name}: {error}{stop}{calls.in_words}"
        ) from None


def import_runs(
    database: Database,
    plan: Plan,
    file: RunsFile,
    make: MakeCalls,
    replace: bool = False,
    checks: int = CHECKS,
) -> Imported:
    """With `replace`, the file's values take the place of other ones that were imported before."""
    whole = [variable_of(name) in plan.space.integers for name in plan.stored_inputs]
    calls = KeptCalls(database, plan, make)
    checker = Checks(calls, np.where(whole, 0, spreads_of(plan)))  # no probe moves a seed
    while True:
        with suppress(Overtaken), _refusing(file, calls):
            done = _import(database, plan, file, checker, replace, checks)
            return done._replace(calls=calls.paid)


def _import(
    database: Database, plan: Plan, file: RunsFile, checker: Checks, replace: bool, checks: int
) -> Imported:
    simulator, table = require_importable(plan), RunsTable(plan, file.data, file.sheet)
    if table.is_empty:
        raise ValueError("it has no runs; give a row for each, under the headings")
    known, latest = known_points(database, plan.fingerprint)
    is_waiting = count_pending(database, latest_waiting(database, plan.fingerprint)) > 0
    outputs = simulator.outputs or _outputs_of(plan, table, known, checker if checks else None)
    found = match(table.runs(outputs), known, spreads_of(plan))
    if found.others:  # a row at a point that was asked for is no summary
        summaries = table.summaries()
        found.others = [run for run in found.others if run.row not in summaries]
    mended = _mended(found, replace)
    new, warnings = found.answers + found.others, table.warnings
    warnings += _about_matches(found, is_waiting, mended) + _about_inputs(plan, found.others)
    doubted = [(run, point) for run, point in found.repeated if point.unchecked and checks]
    runs = *new, *(run for run, _ in (*mended, *doubted))
    valued = [run for run in runs if not run.outcome.failure]
    checked = 0
    if plan.table.manual:
        warnings += slips(valued, known)
    elif valued:
        checked = checker.require_same_model(valued, checks) if checks else 0
        warnings += _about_checks(checked, checker)
    add_imported(
        database,
        run_row(plan),
        simulator.limits,
        [(run.inputs.astype("<f8").tobytes(), run.outcome) for run in new],
        [(point.inputs, run.outcome) for run, point in mended],
        latest,
        trusted=bool(checks or plan.table.manual),
        confirmed=[point.inputs for _, point in doubted],
    )
    pending = count_pending(database, latest_waiting(database, plan.fingerprint))
    answers = (len(found.answers) + len(mended)) * bool(plan.table.manual)
    return Imported(len(new) + len(mended), pending, warnings, answers, checked)


def unimported_rows(database: Database, plan: Plan, data: bytes) -> list[int]:
    """Of a manual model's table, those with a value that the store lacks. Or a ValueError."""
    table = RunsTable(plan, data)
    runs = table.runs(require_importable(plan).outputs or ())
    found = match(runs, known_points(database, plan.fingerprint)[0], spreads_of(plan))
    stored = {run.row for run, point in found.repeated if not point.row}
    return sorted({run.row for run in runs} - stored | {*table.partly_filled})


def _outputs_of(
    plan: Plan, table: RunsTable, known: Sequence[KnownPoint], checker: Checks | None
) -> list[str]:
    """Only a call tells the names of a function's outputs."""
    outcomes = [point.outcome for point in known if point.outcome and not point.outcome.failure]
    if names := [*{name: None for outcome in outcomes for name in outcome.outputs}]:
        return names
    if checker and len(rows := table.first_inputs()):
        for row in rows:
            [outcome] = checker.outcomes([row])
            if not (failure := outcome.failure):
                return [*outcome.outputs]
        assert failure
        advice = "check their inputs and units, and that `tailcast check` works here"
        raise ValueError(f"the model gave no value at its first rows ({failure.reason}); {advice}")
    needs = plan.of.needs if plan.of else ()
    return [name for name in needs if name not in plan.space.variables] or [UNNAMED_OUTPUT]


def _mended(found: Matches, replace: bool) -> list[tuple[ImportedRun, KnownPoint]]:
    """The runs that replace stored ones. Any other conflict is refused."""
    mended = []
    if replace:  # a correction may be as small as a rounding
        small = [(run, point) for run, point in found.repeated if _corrects(run, point)]
        found.repeated = [pair for pair in found.repeated if not _corrects(*pair)]
        found.conflicts += small
    for run, point in found.conflicts:
        ours, theirs = _in_words(run.outcome), _in_words(point.outcome)
        if point.row:
            advice = 'keep one, or if the simulator is noisy, give it an input with dist = "seed"'
            raise ValueError(
                f"rows {point.row} and {run.row} have the same inputs, but {theirs} and then "
                f"{ours}; {advice}"
            )
        if replace and point.imported:
            mended.append((run, point))
            point.row = run.row
        elif run.outcome.failure:  # and the call has been made since
            found.repeated.append((run, point))
        elif point.imported:
            advice = "if this file is right, import it with --replace (by REST, ?replace=true)"
            raise ValueError(
                f"row {run.row} has {ours}, but {theirs} was imported before; {advice}"
            )
        else:
            advice = "check the units, and that the same version of the model made the runs"
            raise ValueError(f"row {run.row} has {ours}, but the model gave {theirs}; {advice}")
    return mended


def _corrects(run: ImportedRun, point: KnownPoint) -> bool:
    exact = run._replace(output_rounding=dict.fromkeys(run.output_rounding, 0))
    is_its_own = point.asked or np.array_equal(run.inputs, inputs_of(point))
    return point.imported and not point.row and is_its_own and not repeats(exact, point.outcome)


def _in_words(outcome: Outcome | None) -> str:
    outputs = [*outcome.outputs.items()] if outcome else []
    said = ", ".join(f"{name} = {brief(value, 10)}" for name, value in outputs[:4])
    return said + ", ..." * bool(outputs[4:]) or "no value"


def _about_matches(found: Matches, is_waiting: bool, mended: Sequence[Any]) -> list[str]:
    stored = [run.row for run, point in found.repeated if not point.row]
    twice = [run.row for run, point in found.repeated if point.row]
    others = [run.row for run in found.others if is_waiting]
    far = max(found.moved.values(), default=0)
    told = {
        "Stored already, and not again: {}.": stored,
        "Left out, as they repeat earlier rows: {}.": twice,
        "Replaced, as you asked: {}.": [run.row for run, _ in mended],
        "Left out, as the inputs have too few digits to tell which point is meant: {}. Save the "
        "inputs with all their digits, and import the file again.": found.unclear,
        "No pending point matches {}. They are stored as further runs, for reuse to learn from. "
        "If the inputs were changed by mistake, remove them with `tailcast store prune "
        "--imported`, and import the right files again.": others,
        f"Rounding moved the inputs of {{}} by up to {far:.2g} of a standard deviation. That is "
        "harmless if the simulator had all the digits. If not, run them again, and import them "
        "with --replace.": [*found.moved],
    }
    return [text.format(rows_named(rows)) for text, rows in told.items() if rows]


def _about_inputs(plan: Plan, runs: Sequence[ImportedRun]) -> list[str]:
    """Wrong units of an input may be all that can be seen of a manual model's runs."""
    if not runs:
        return []
    typical = np.median(plan.space.typical_inputs[:, given_columns(plan)], axis=0)
    inputs, warnings = np.array([run.inputs for run in runs]), []
    gaps = np.abs(inputs - typical) > FAR * spreads_of(plan)
    for name, far, column, usual in zip(plan.stored_inputs, gaps.T, inputs.T, typical, strict=True):
        if name in plan.space.constants and far.any():
            rows = rows_named([run.row for run, other in zip(runs, far, strict=True) if other])
            warnings.append(f"{name} is not the job's {usual:g} in {rows}. They are kept so.")
        elif far.mean() > 0.5:
            warnings.append(
                f"{name} is near {np.median(column):.3g} in these runs, and near {usual:.3g} in "
                "the job. Check its heading and its unit."
            )
    return warnings[:10]


def _about_checks(checked: int, checker: Checks) -> list[str]:
    if not checked:
        return ["No run was made again, so nothing shows that they come from this model."]
    noisy = (
        "The simulator gave two values at the same inputs, so the runs agree with it only to "
        'within that noise. If it draws random numbers, hand it an input with dist = "seed".'
    )
    coarse = (
        f"The inputs are rounded so far that an error of {checker.unseen:.1g} standard deviations "
        "of an output would have passed the check. For a sharper one, save them with more digits."
    )
    return [noisy] if checker.is_noisy else [coarse] * (checker.unseen > UNSEEN)
