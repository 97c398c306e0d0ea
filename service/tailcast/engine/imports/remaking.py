"""Makes a few imported runs again, to see that they come from this model."""

import asyncio
import concurrent.futures
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.engine.cluster.cluster import Cluster
from tailcast.engine.cluster.slots import Claimant, claimant
from tailcast.engine.engine import run_row
from tailcast.engine.evaluation.dispatch import Dispatcher
from tailcast.engine.imports.matching import differences
from tailcast.engine.imports.outliers import misfits, sizes
from tailcast.engine.imports.reading import ImportedRun
from tailcast.errors import JobFailed, unusable
from tailcast.job.distributions.laws import Array
from tailcast.job.models.fingerprint import digest
from tailcast.job.models.simulator import Simulator
from tailcast.job.plan import Plan
from tailcast.job.tables.rounding import own_rounding
from tailcast.store.calls import CallLog
from tailcast.store.database import MEMORY, Database
from tailcast.store.imports import add_checks, stored_checks
from tailcast.store.jobs import new_id
from tailcast.words.numbers import brief
from tailcast_workers.outcome import CallCancelled, Outcome, Unusable, never

MakeCalls = Callable[[Array], list[Outcome]]

CHECKS = 6
PROBES = 5  # further calls at one run, to see what its rounding or the simulator's noise explains
MARGIN = 6  # times the largest change among them; a true run exceeds that once in some thousands
ROUND_LEVELS = 0.3  # standard deviations: an input in coarser steps was set so, and not rounded
FEW_LEVELS = 8  # and so was one that repeats as few values
# Shares of an output's scatter among the runs:
HARMLESS = 1e-3  # as between two machines
PRINTED = 0.01  # the most that the digits which the model prints may explain


def make_calls(cluster: Cluster, plan: Plan, rows: Array) -> list[Outcome]:
    """On the cluster's slots. No job shares them, and no stored import can answer them."""
    assert isinstance(plan.model, Simulator)
    name = new_id()
    apart = replace(plan.model, fingerprint=digest([plan.fingerprint, name]))

    def here(work: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        future.set_result(work())
        return future

    async def call(log: CallLog) -> list[Outcome]:
        claimant.set(Claimant(name, name, plan.job.priority))
        dispatcher = Dispatcher(apart, log, cluster, here, never)
        serving = asyncio.create_task(dispatcher.serve())
        asked = asyncio.create_task(dispatcher.ask(rows, ()))
        try:
            while not asked.done():
                await asyncio.wait([asked, serving], timeout=1, return_when="FIRST_COMPLETED")
                if serving.done():
                    serving.result()
                if cluster.failure:
                    raise JobFailed(str(cluster.failure))
            return [made.outcome for made in asked.result()]
        finally:
            serving.cancel()
            with suppress(CallCancelled):
                await dispatcher.close()

    with closing(Database(MEMORY)) as scratch:
        log = CallLog(scratch, run_row(plan), apart.limits)
        try:
            return _run(call(log))
        except Unusable as problem:
            raise unusable(problem) from None


def _run(work: Any) -> list[Outcome]:
    """In a thread only where this one has an event loop, as a notebook's has: Ctrl-C must work."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            return list(thread.submit(asyncio.run, work).result())
    return list(asyncio.run(work))


class KeptCalls:
    """Stores the calls of an import's checks, so that a second try pays for none of them again."""

    def __init__(self, database: Database, plan: Plan, make: MakeCalls) -> None:
        self._database, self._plan, self._make = database, plan, make
        self._unused: dict[bytes, list[Outcome]] = {}  # several, where a repeat looked for noise
        for inputs, outcome in stored_checks(database, plan.fingerprint):
            self._unused.setdefault(inputs, []).append(outcome)
        self.paid = self.kept = 0

    def __call__(self, rows: Array) -> list[Outcome]:
        inputs = [row.astype("<f8").tobytes() for row in rows]
        found = {at: self._unused[x].pop(0) for at, x in enumerate(inputs) if self._unused.get(x)}
        if new := [at for at in range(len(rows)) if at not in found]:
            found |= zip(new, self._make(rows[new]), strict=True)
            # As after a job that failed, a call with no value is tried again.
            valued = [(inputs[at], found[at]) for at in new if not found[at].failure]
            add_checks(self._database, run_row(self._plan), valued)
            self.paid, self.kept = self.paid + len(new), self.kept + len(valued)
        return [found[at] for at in range(len(rows))]

    @property
    def in_words(self) -> str:
        kept = "They are" if self.kept == self.paid else "Those with a value are"
        stored = f" {kept} stored, and will not be paid for again." * bool(self.kept)
        return f" The check made {self.paid} call(s).{stored}" * bool(self.paid)


class Checks:
    """The calls that an import makes. A run that they contradict is a ValueError."""

    def __init__(self, make: MakeCalls, spreads: Array) -> None:
        self._make, self._spreads = make, spreads
        self._made: dict[bytes, Outcome] = {}
        self._leeway: dict[str, float] = {}  # of each output, as far as probes have shown it
        self._random = np.random.default_rng(0)
        self.is_noisy = False
        self.unseen = 0.0  # the largest difference that would have passed, over the scatter

    def outcomes(self, rows: Sequence[Array]) -> list[Outcome]:
        if new := {row.tobytes(): row for row in rows if row.tobytes() not in self._made}:
            self._made |= zip(new, self._call([*new.values()]), strict=True)
        return [self._made[row.tobytes()] for row in rows]

    def _call(self, rows: Sequence[Array]) -> list[Outcome]:
        return self._make(np.array(rows))

    def require_same_model(self, runs: Sequence[ImportedRun], count: int) -> int:
        """Of runs that have values. It returns how many were made again."""
        chosen = [runs[at] for at in choose(runs, count)]
        scatter = {name: _scatter(runs, name) for name in runs[0].outcome.outputs}
        levels = np.array([len(set(column)) for column in np.array([x.inputs for x in runs]).T])
        is_set = levels <= min(FEW_LEVELS, len(runs) // 2)
        for run, outcome in zip(chosen, self.outcomes([x.inputs for x in chosen]), strict=True):
            if outcome.failure:
                raise ValueError(
                    f"the model gave no value when row {run.row} was run again "
                    f"({outcome.failure.reason}); check the row's inputs and their units, and "
                    "that `tailcast check` works here"
                )
            self._require_same(run, outcome, scatter, is_set)
        shares = (self._leeway.get(name, 0) / size for name, size in scatter.items() if size)
        self.unseen = max(shares, default=0.0)
        return len(chosen)

    def _require_same(
        self, run: ImportedRun, again: Outcome, scatter: dict[str, float], is_set: NDArray[np.bool_]
    ) -> None:
        missed = differences(run, again.outputs)
        for name in missed.keys() & again.outputs.keys():
            printed = own_rounding(np.ravel(again.outputs[name])).min(initial=np.inf)
            missed[name] -= HARMLESS * scatter[name] + min(2 * printed, PRINTED * scatter[name])
        is_coarse = np.logical_or(is_set, run.rounding > ROUND_LEVELS * self._spreads)
        reach = np.where(is_coarse, 0, run.rounding)
        is_exact = (reach <= 1e-9 * self._spreads).all()
        for probes in range(PROBES + 1):
            wrong = [name for name, gap in missed.items() if gap > self._leeway.get(name, 0)]
            if not wrong:
                return
            if probes == PROBES or (probes and is_exact and not self.is_noisy):
                break
            moved = run.inputs + (not is_exact) * reach * self._random.uniform(-1, 1, len(reach))
            self._widen(again, self._call([moved])[0], bool(is_exact))
        ours, theirs = again.outputs.get(wrong[0], "none"), run.outcome.outputs[wrong[0]]
        digits = " and that the inputs have enough digits," * bool(self._spreads[is_coarse].any())
        raise ValueError(
            f"its runs do not come from this model: row {run.row} has {wrong[0]} = "
            f"{brief(theirs, 8)}, and the model gives {brief(ours, 8)} there{_hint(theirs, ours)}. "
            f"Check the units, the headings and the constants,{digits} and that the same version "
            "of the model made every row"
        )

    def _widen(self, first: Outcome, second: Outcome, is_repeat: bool) -> None:
        for name, value in first.outputs.items():
            if np.shape(other := second.outputs.get(name, np.nan)) == np.shape(value):
                with np.errstate(invalid="ignore"):
                    change = float(np.nan_to_num(np.abs(other - value), posinf=0).max(initial=0))
                self._leeway[name] = max(self._leeway.get(name, 0), MARGIN * change)
                self.is_noisy |= is_repeat and change > 0


def _hint(theirs: Any, ours: Any) -> str:
    if not (isinstance(theirs, float) and isinstance(ours, float) and theirs * ours > 0):
        return ""
    power = np.log10(theirs / ours)
    is_unit = np.isfinite(power) and round(power) and abs(power - round(power)) < 0.01
    return f", which is a factor of {10 ** abs(round(power)):,}" if is_unit else ""


def _scatter(runs: Sequence[ImportedRun], name: str) -> float:
    """Like the output's standard deviation, but a few wrong runs do not change it."""
    values = sizes(runs, name)
    values = values[np.isfinite(values)]
    return 1.48 * float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def choose(runs: Sequence[ImportedRun], count: int) -> list[int]:
    """Half are those that fit the others worst. The rest are spread evenly from first to last,
    for a file may have been joined from several.
    """
    if len(runs) <= count:
        return [*range(len(runs))]
    even = np.linspace(0, len(runs) - 1, count - count // 2).round().astype(int).tolist()
    suspects = np.argsort(-misfits(runs), kind="stable").tolist()
    return [*dict.fromkeys(even + suspects)][:count]
