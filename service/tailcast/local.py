"""Runs and imports in this process, and ties a result to the store that holds the rest of it."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial

from tailcast.dashboard.report import job_report
from tailcast.engine.engine import Engine
from tailcast.engine.imports.importing import Imported, RunsFile, import_runs, require_importable
from tailcast.engine.imports.remaking import CHECKS, make_calls
from tailcast.engine.run.run import Run
from tailcast.engine.views.export import evaluations_csv
from tailcast.engine.views.pending import pending_points
from tailcast.errors import CallsNeeded, JobError
from tailcast.job.plan import Plan
from tailcast.job.tables.sources import RunsSource, table_bytes
from tailcast.result import Result, with_origin
from tailcast.store.database import Database
from tailcast.store.jobs import JobRecord, Jobs
from tailcast.words.answers import Wording


def result_of(run: Run, database: Database) -> Result:
    try:
        result, location = run.execute(), database.location
    except CallsNeeded:
        require_lasting(database)
        points = pending_points(database, run.plan, [run.job_id])
        raise CallsNeeded.at(points, "tailcast.import_runs. Then run the job again") from None
    if "://" not in location:  # a notebook may change its folder
        location = os.path.abspath(os.path.expanduser(location))
    stored = _Stored(run.wording(result), run.job_id, None if database.private else location)
    return with_origin(result, stored)


def require_lasting(database: Database) -> None:
    if database.private:
        raise JobError('":memory:" would forget the imported runs; choose another', "store")


def imported(
    engine: Engine,
    plan: Plan,
    runs: RunsSource,
    replace: bool,
    checks: int | None,
    sheet: str | None,
) -> Imported:
    require_importable(plan)
    if checks is not None and checks < 0:
        raise JobError("it is a number of runs, so give 0 or more", "checks")
    name = f"'{runs}'" if isinstance(runs, str | os.PathLike) else "the table"
    file, make = RunsFile(table_bytes(runs), name, sheet), partial(make_calls, engine.cluster, plan)
    require_lasting(engine.database)
    return import_runs(
        engine.database, plan, file, make, replace, CHECKS if checks is None else checks
    )


@dataclass(frozen=True)
class _Stored:
    wording: Wording
    job_id: str
    location: str | None = field(repr=False)  # a URL may hold a password

    def csv(self) -> Iterator[str]:
        with self._opened() as (database, record):
            yield from evaluations_csv(database, record)

    def html(self) -> str:
        with self._opened() as (database, record):
            return job_report(database, record)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Database, JobRecord]]:
        if self.location is None:
            raise JobError('":memory:" keeps no calls; run the job again without it', "store")
        with closing(Database(self.location)) as database:
            if not (record := Jobs(database).get(self.job_id)):
                raise JobError("the job is no longer in it; run the job again", "store")
            yield database, record
