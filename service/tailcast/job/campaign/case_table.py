"""Reads a campaign's cases from a CSV or a workbook. It never guesses in silence."""

import codecs
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from tailcast.errors import JobError
from tailcast.job.campaign.cases import MAX_CASES, Case, remark_column, title
from tailcast.job.campaign.remarks import counts_rows, is_key, mistyped
from tailcast.job.changes import key_parts, parse_value
from tailcast.job.files import decode, is_unicode, read_bytes
from tailcast.job.tables.sheets import is_workbook, read_sheets
from tailcast.job.tables.spreadsheet import (
    Cell,
    Row,
    Sheet,
    decimal_marks,
    fault_of,
    has_two_readings,
    rows_named,
    to_number,
)
from tailcast.job.tables.statistics import Statistics, kind_named

_TEXT_KEYS = ("name", "version", "column", "file", "sheet")  # 007 and 1.10 stay as they are
_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(\d\d){1,2}")
ROWS_READ = MAX_CASES + 1000  # with room for titles, and for a header on each page
FIRST_BYTES = 2**21


class CaseTable(NamedTuple):
    columns: list[str]
    cases: list[Case]
    warnings: list[str]


def read_cases(
    path: Path, base: Mapping[str, Any], encoding: str | None = None, sheet: str | None = None
) -> CaseTable:
    try:
        sheets, warnings = _open(path, encoding, sheet)
        found, header, rows = _find_header(sheets)
        keys, remarks = _columns(header, rows, base, warnings)
        columns = [keys.get(j) or remarks.get(j, "") for j in range(len(header.cells))]
        for column in filter(None, columns):
            if columns.count(column) > 1:
                raise ValueError(f"row {header.number} has the column {column} twice; remove one")
        table = [(row.number, _cells(row, columns, found.delimiter)) for row in rows]
        settings = [(n, {k: cells[k] for k in keys.values() if k in cells}) for n, cells in table]
        numbers = _Numbers(settings, found.delimiter)
        cases = []
        for count, ((line, cells), (_, given)) in enumerate(zip(table, settings, strict=True), 1):
            values = {key: numbers.read(line, key, cell) for key, cell in given.items()}
            texts = {key: str(cell) for key, cell in cells.items() if key not in given}
            cases.append(Case(line, values, title(base.get("name"), count), texts))
    except JobError:
        raise
    except ValueError as error:
        raise JobError(str(error), str(path)) from None
    warnings += [*numbers.warnings, *found.hidden_among([row.number for row in rows])]
    return CaseTable([*filter(None, columns)], cases, warnings + _doubts(cases, rows))


def _open(path: Path, encoding: str | None, name: str | None) -> tuple[list[Sheet], list[str]]:
    """The start of a long CSV is enough to refuse it."""
    start = b""
    with suppress(OSError, ValueError):
        if path.stat().st_size > FIRST_BYTES:
            with path.open("rb") as file:
                start = file.read(FIRST_BYTES)
    if start and not is_workbook(start):
        sheets = [*read_sheets(_recoded(start, encoding, final=False), name, ROWS_READ)]
        if all(sheet.cut for sheet in sheets):
            return sheets, []
    data = read_bytes(path)
    if is_workbook(data) or is_unicode(data := _recoded(data, encoding)):
        return [*read_sheets(data, name, ROWS_READ)], []
    example = re.search(r"\w*[^\0-\x7f]+\w*", decode(data))
    return [*read_sheets(data, name, ROWS_READ)], [
        f"{path} is not UTF-8, so it was read as Western European text: "
        f"{example[0] if example else ''!r}. If that is wrong, save it as CSV UTF-8, or give "
        "--encoding, such as cp1251."
    ]


def _recoded(data: bytes, encoding: str | None, final: bool = True) -> bytes:
    if not encoding:
        return data
    try:
        bytes(4).decode(encoding, "ignore")  # refuses codecs that give no text
        return codecs.getincrementaldecoder(encoding)().decode(data, final).encode()
    except (LookupError, UnicodeError) as error:
        advice = "name the file's code page, such as cp1250, cp1251, cp932 or gbk"
        raise JobError(f"{error}; {advice}", "--encoding") from None


def _find_header(sheets: list[Sheet]) -> tuple[Sheet, Row, list[Row]]:
    """The row with the most job keys, in the sheet or under the delimiter that gives the most."""
    headers = []
    for sheet in sheets:
        scores = [sum(1 + ("." in c) for c in row.cells if is_key(c)) for row in sheet.rows[:100]]
        if best := max(scores, default=0):
            headers.append((best, scores.index(best), sheet))
    if not headers:
        raise ValueError(
            next((sheet.fault for sheet in sheets[:1]), "")
            or "it has no header; give it a row of 'name' and dotted job keys, such as "
            "quantity.threshold or inputs.load.mean"
        )
    _, index, sheet = max(headers, key=lambda header: (header[0], -header[1]))
    header = sheet.rows[index]
    rivals = [
        f"'{other.name}'"
        for _, at, other in headers
        if other is sheet or any(is_key(c) and c.lower() != "name" for c in other.rows[at].cells)
    ]
    if sheet.name and rivals[1:]:
        raise ValueError(f"the sheets {', '.join(rivals)} each hold cases; choose one with --sheet")
    if sheet.fault:
        raise ValueError(sheet.fault)
    rows = [row for row in sheet.rows[index + 1 :] if row.cells != header.cells]  # on each page
    if not rows:
        raise ValueError(
            f"it has no case below its header in row {header.number}; add a row for each"
        )
    if sheet.cut or rows[MAX_CASES:]:
        raise ValueError(
            f"its cases go on past row {rows[:MAX_CASES][-1].number:,}, and the most is "
            f"{MAX_CASES:,}; split them into several campaigns"
        )
    return sheet, header, rows


def _columns(
    header: Row, rows: list[Row], base: Mapping[str, Any], warnings: list[str]
) -> tuple[dict[int, str], dict[int, str]]:
    """The keys and the columns of remarks, by their places."""
    keys, remarks = {}, {}
    for place, heading in enumerate(map(str, header.cells)):
        if is_key(heading):
            keys[place] = _key(heading, base)
        elif heading:
            cells = [cell for row in rows if (cell := row.at(place))]
            holds_values = 2 * sum(map(_is_value, cells)) >= len(cells) > 0
            if advice := mistyped(heading, holds_values, base):
                raise ValueError(
                    f"the column {heading!r:.60} in row {header.number} is no key of a job; "
                    f"{advice} If it only holds remarks, start its heading with #."
                )
            if holds_values and not counts_rows(heading):
                warnings.append(
                    f"The column {heading!r:.60} is only copied to the results. If it should "
                    "change the job, head it with a dotted key; if not, start its heading with #."
                )
            twin = heading in header.cells[:place]
            remarks[place] = f"{heading} ({place + 1})" if twin else remark_column(heading)
    if remarks and set(keys.values()) == {"name"}:
        raise ValueError(
            f"no column in row {header.number} changes the job; head one with a dotted key, such "
            "as quantity.threshold or inputs.load.mean"
        )
    return keys, remarks


def _is_value(cell: str) -> bool:
    listed = cell[0] in "[{" and not isinstance(parse_value(cell), str)
    return listed or bool(decimal_marks(cell)) or cell.lower() in ("true", "false")


def _key(cell: str, base: Mapping[str, Any]) -> str:
    """The column's key, in the letter case that the job uses."""
    parts, table = key_parts(cell), base
    for depth, part in enumerate(parts):
        names = list(table) if isinstance(table, Mapping) else []
        alike = [name for name in names if name.lower() == part.lower()]
        is_users_own = parts[depth - 1 : depth] in (["inputs"], ["config"], ["outputs"])
        if part not in names:
            if alike[1:]:
                raise ValueError(f"the column {cell} may mean {' or '.join(alike)}; write it so")
            parts[depth] = alike[0] if alike else part if is_users_own else part.lower()
        table = table.get(parts[depth]) if names else None  # type: ignore[assignment]
    return ".".join(f'"{part}"' if "." in part else part for part in parts)


def _cells(row: Row, columns: list[str], delimiter: str) -> dict[str, str]:
    cells = row.cells
    if delimiter and len(columns) == 1:  # so a comma within a row can only belong to its cell
        cells = [delimiter.join(cells).rstrip(delimiter)]
    for index, cell in enumerate(cells):
        if cell and not any(columns[index : index + 1]):
            advice = "name that column"
            if delimiter:
                advice += f", or put a cell that holds '{delimiter}' in quotes"
            raise ValueError(f"row {row.number} has {cell!r:.40} under no heading; {advice}")
    return {column: cell for column, cell in zip(columns, cells, strict=False) if cell}


def _doubts(cases: list[Case], rows: list[Row]) -> list[str]:
    """Warnings of rows that may be no cases. They run, for that spoils no other row's answer."""
    warnings = []
    end = next((i for i, case in enumerate(cases) if i > 1 and _kind(case)), len(cases) - 1)
    above = {
        key: Statistics([c.cells[key] for c in cases[:end] if _is_number(c.cells.get(key))])
        for key in {key for case in cases[end:] for key in case.cells}
    }
    for index, (case, row) in enumerate(zip(cases, rows, strict=True)):
        kind, looks = _kind(case), any(isinstance(c, Cell) and c.summarises for c in row.cells)
        if index >= max(end, 1):
            numbers = {key: value for key, value in case.cells.items() if _is_number(value)}
            fits = [above[key].kinds_of(Decimal(repr(value))) for key, value in numbers.items()]
            wanted = kind or ("sum" if index > 2 and any(numbers.values()) else None)
            looks |= kind == "sum" or (bool(fits) and all(wanted in fit for fit in fits))
        if looks:
            what = "a total" if kind in (None, "sum") else "a summary"
            warnings.append(
                f"Row {case.row} looks like {what}, and runs as a case. If it is one, remove it."
            )
    if bare := [case.row for case in cases if not case.cells]:
        warnings.append(
            f"There are only remarks in {rows_named(bare)}, so the base job runs there. Remove "
            "any that is a footnote."
        )
    return warnings[:10]


def _kind(case: Case) -> str | None:
    labels = [str(case.cells.get("name", "")), *case.remarks.values()]
    return next(filter(None, map(kind_named, labels)), None)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class _Numbers:
    """1,250 and 1.250 can each be read in two ways. The file's other numbers say which."""

    def __init__(self, table: list[tuple[int, dict[str, str]]], delimiter: str) -> None:
        self._delimiter = delimiter
        self._marks: dict[str, set[str]] = {}  # that each column shows for certain
        self.warnings: list[str] = []
        for _, cells in table:
            for key, cell in cells.items():
                marks = decimal_marks(cell)
                if len(marks) == 1 and not _is_text(key):
                    self._marks.setdefault(key, set()).update(marks)

    def read(self, line: int, key: str, cell: str) -> Any:
        if (fault := fault_of(cell) or _mistaken_for_formula(key, cell)) and key != "name":
            raise ValueError(f"row {line}, {key}: {cell!r:.40} {fault}")
        if _is_text(key):
            return str(cell)
        if not (marks := decimal_marks(cell)):
            if cell.lower() in ("true", "false"):
                return cell.lower() == "true"
            value = parse_value(cell.removeprefix("'") if cell.count("'") == 1 else cell)
            return str(cell) if hasattr(value, "isoformat") else value  # TOML reads dates too
        return to_number(
            cell, self._settle(line, key, cell) if has_two_readings(cell) else min(marks)
        )

    def _settle(self, line: int, key: str, cell: str) -> str:
        for marks in (self._marks.get(key, set()), set().union(*self._marks.values())):
            if len(marks) == 1:
                return min(marks)
        usual = "," if self._delimiter == ";" else "."
        if usual not in cell:
            advice = "save it with one more decimal, or without thousands separators"
            raise ValueError(f"row {line}, {key}: '{cell}' could be read in two ways; {advice}")
        if self._delimiter != "," and not self.warnings:
            self.warnings.append(
                f"In row {line}, the '{usual}' of {cell} was read as a decimal mark."
            )
        return usual


def _is_text(key: str) -> bool:
    parts = key_parts(key)
    return parts[-1] in _TEXT_KEYS and parts[:-1] != ["inputs"]


def _mistaken_for_formula(key: str, cell: str) -> str:
    """An input's parameter may be a formula, and spreadsheets write things that read as one."""
    parts = key_parts(key)
    if parts[0] != "inputs" or _is_text(key) or parts[2:] == ["unit"]:
        return ""
    if cell[0] + cell[-1] == "()" and decimal_marks(inner := cell[1:-1].strip()):
        return f"may be an accountant's negative number; write -{inner} or {inner}"
    if _DATE.fullmatch(cell):
        return "is a date; format the cell as a number, and type it again"
    return "is a spreadsheet's error; correct the cell" if cell.startswith("#") else ""
