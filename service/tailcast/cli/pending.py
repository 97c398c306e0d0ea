"""Writes the points that a manual model's job waits for, and says what to do with them."""

import json
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tailcast.cli.report import csv_option, writable, write
from tailcast.errors import CallsNeeded, JobError

if TYPE_CHECKING:
    from tailcast.engine.engine import Engine
    from tailcast.job.plan import Plan

DEFAULT = Path("pending.csv")
PendingFile = Annotated[
    Path | None,
    csv_option(
        "--pending", f"For a manual model's next points (default: {DEFAULT}).", "points are"
    ),
]


def pending_file(path: Path | None, plan: "Plan", engine: "Engine") -> Path | None:
    from tailcast.local import require_lasting

    if not plan.table.manual:
        if path:
            raise JobError("only a manual model has pending points; remove it", "--pending")
        return None
    require_lasting(engine.database)
    return writable(path or DEFAULT, "--pending")


@contextmanager
def asking(
    path: Path | None,
    engine: "Engine",
    plan: "Plan",
    job: Path,
    settings: list[str] | None,
    store: str | None,
    ids: Callable[[], list[str]],
    as_json: bool = False,
) -> Iterator[None]:
    """`job`, `settings` and `store` are the command's own, which the import needs too."""
    from tailcast.engine.views.pending import pending_csv
    from tailcast.store.pending import count_pending

    try:
        yield
    except CallsNeeded:
        assert path
        words = ["tailcast", "import", str(job), str(path)]
        words += [word for setting in settings or () for word in ("--set", setting)]
        command = shlex.join(words + ["--store", engine.database.shown] * bool(store))
        _require_nothing_to_lose(path, engine, plan, command)
        write(path, [pending_csv(engine.database, plan, ids())])
        count, outputs = count_pending(engine.database, ids()), ", ".join(plan.table.outputs)
        if as_json:
            print(json.dumps({"state": "waiting", "pending": count, "file": str(path)}, indent=2))
        raise CallsNeeded(
            f"The simulator is needed at {count:,} more point(s), which are in {path}.\n"
            f"Fill in {outputs} on each row, or nan where a call gives no value. Then:\n"
            f"    {command}\n"
            "and give this command again."
        ) from None
    if path:
        advice = "If the simulator has changed since, or is another one, set a new model.version."
        print(f"The values are those that were imported. {advice}", file=sys.stderr)


def _require_nothing_to_lose(path: Path, engine: "Engine", plan: "Plan", command: str) -> None:
    from tailcast.engine.imports.importing import unimported_rows
    from tailcast.job.files import read_bytes
    from tailcast.job.tables.spreadsheet import rows_named

    if not path.is_file() or not (data := read_bytes(path)).strip():
        return
    try:
        rows = unimported_rows(engine.database, plan, data)
    except ValueError as error:
        problem = f"'{path}' is left as it is, as it cannot be read as this model's runs ({error})"
        other = "If it is another job's, name a file for this one with --pending"
        raise JobError(f"{problem}. {other}. If not, mend it or move it away.") from None
    if rows:
        raise JobError(
            f"'{path}' is left as it is, as it has values that are not imported, in "
            f"{rows_named(rows)}. If they are of this model as it is now, import them:\n"
            f"    {command}\nOr else move it away, or name another file with --pending."
        )
