"""Reads a table that was pasted or uploaded as the cases of a campaign."""

import base64
import binascii
import io
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import Field

from tailcast.engine.campaign import check_cases
from tailcast.engine.server import limits
from tailcast.engine.server.service import Service
from tailcast.errors import JobError
from tailcast.job.campaign.case_table import CaseTable, read_cases
from tailcast.job.campaign.cases import Case
from tailcast.job.plan import Plan
from tailcast.job.schema.base import Section
from tailcast.job.space import quick_checks
from tailcast.result import jsonable

MOST_UNPACKED = 8 * limits.MAX_BODY  # bytes of a workbook


class TableRequest(Section):
    """A base job, and its table of cases as `text` or as a `file`."""

    job: dict[str, Any]
    text: str = Field(default="", description="CSV, or cells copied from a spreadsheet.")
    file: str = Field(default="", description="The bytes of a CSV or a workbook, in base64.")
    sheet: str | None = None
    encoding: str | None = Field(default=None, description="Of a CSV file, such as cp1251.")


def preview_table(service: Service, request: TableRequest) -> dict[str, Any]:
    def plan(case: Case) -> Plan:
        limits.require_job(job := service.registry.with_defaults(request.job, case))
        with quick_checks():
            folder = service.registry.folder_of(job)
            return service.engine.plan(job, folder, service.registry.lookup)

    table, problem = CaseTable([], [], []), None
    try:
        limits.require_job(request.job)
        table = _read(request, service.registry.with_defaults(request.job))
        for _ in check_cases(table.cases, plan):
            pass
    except JobError as error:
        problem = str(error).replace(", so none was started", "")
    return {
        "columns": table.columns,
        "cases": [jsonable(case.cells | case.remarks) for case in table.cases],
        "rows": [case.row for case in table.cases],
        "warnings": table.warnings,
        "problem": problem,
    }


def _read(request: TableRequest, base: dict[str, Any]) -> CaseTable:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases")
        path.write_bytes(_content(request))

        def reworded(message: str) -> str:
            """The reader speaks of a file, and of the command's options."""
            for old, new in (("--sheet", "Sheet"), ("--encoding", "Encoding")):
                message = message.replace(old, new)
            return message.replace(str(path), "The table")

        try:
            table = read_cases(path, base, request.encoding, request.sheet)
        except JobError as error:
            raise JobError(reworded(str(error))) from None
        return table._replace(warnings=[*map(reworded, table.warnings)])


def _content(request: TableRequest) -> bytes:
    if bool(request.text) == bool(request.file):
        raise JobError("Give the table as either text or a file.")
    try:
        data = base64.b64decode(request.file, validate=True)
    except (binascii.Error, ValueError):
        raise JobError("it is not base64; encode the file's bytes", "file") from None
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as workbook:
        if sum(part.file_size for part in workbook.infolist()) > MOST_UNPACKED:
            raise JobError("The workbook is too large. Save the sheet of cases alone, as CSV.")
    return data or request.text.encode(errors="replace")
