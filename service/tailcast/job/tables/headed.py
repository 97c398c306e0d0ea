"""Reads a table whose columns are known by their headings. No row is lost or gained in silence."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property

from tailcast.errors import suggest
from tailcast.job.tables.column import format_warnings, read_numbers, require_one_sheet
from tailcast.job.tables.sheets import read_sheets
from tailcast.job.tables.spreadsheet import Row, Sheet, decimal_marks
from tailcast.job.tables.summaries import find_summaries

TITLE_ROWS = 50  # that may stand above the headings
_UNIT = re.compile(r"\s*(?:\((?!\d+\))([^()]*)\)|\[(?!\d+\])([^][]*)\])$")


def _name_and_unit(heading: str) -> tuple[str, str]:
    """`load [kN]` has a unit, and `load[3]` is an element."""
    if unit := _UNIT.search(heading):
        return heading[: unit.start()], (unit[1] or unit[2] or "").strip()
    return heading, ""


def _are_units(row: Row, below: Row) -> bool:
    over_numbers = [cell for j, cell in enumerate(row.cells) if cell and decimal_marks(below.at(j))]
    return len(over_numbers) > 1 and not any(map(decimal_marks, row.cells))


class HeadedTable:
    """Its header is the row that holds the most of the `expected` names. Faults are ValueErrors."""

    def __init__(self, data: bytes, expected: Collection[str], sheet: str | None = None) -> None:
        self.sheet, at = _find_header(data, expected, sheet)
        header, *rows = self.sheet.rows[at:]
        self.names, self.units = map(list, zip(*map(_name_and_unit, header.cells), strict=True))
        self._expected = set(expected)
        self.rows = [row for row in rows if row.cells != header.cells]  # on each page
        self.warnings: list[str] = []
        if self.rows and all(_UNIT.fullmatch(cell) for cell in self.rows[0].cells if cell):
            self._take_units()
        elif self.rows[1:] and _are_units(*self.rows[:2]):
            self.warnings.append(f"Row {self.rows[0].number} was read as the columns' units.")
            self._take_units()
        for row in self.rows if self.sheet.delimiter else ():
            if any(row.cells[len(header.cells) :]):
                advice = f"put a cell that holds '{self.sheet.delimiter}' in quotes"
                raise ValueError(f"row {row.number} has more cells than the header; {advice}")
        for row in self.sheet.rows[:at]:
            if sum(bool(decimal_marks(cell)) for cell in row.cells) > 1:
                self.warnings.append(f"Row {row.number} is above the headings, and was not read.")

    def _take_units(self) -> None:
        row = self.rows.pop(0)
        beneath = (_name_and_unit(row.at(j))[1] or row.at(j) for j in range(len(self.units)))
        self.units = [own or other for own, other in zip(self.units, beneath, strict=True)]

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        """Another case will do for a name, unless that is a name of its own."""
        exact: dict[str, list[int]] = {}
        folded: dict[str, list[int]] = {}
        for at, name in enumerate(self.names):
            exact.setdefault(name, []).append(at)
            if name not in self._expected:
                folded.setdefault(f" {name.lower()}", []).append(at)
        return exact | folded

    def place(self, name: str) -> int | None:
        places = self._places.get(name) or self._places.get(f" {name.lower()}") or []
        if places[1:]:
            raise ValueError(f"it has two columns '{name}'; rename one")
        return places[0] if places else None

    def missing(self, name: str) -> ValueError:
        others = [one for one in self.names if one and one not in self._expected]
        near = suggest(name, others) if others else ""
        advice = f"rename the heading, if {near[13:-1]} is meant" if "?" in near else "add it"
        return ValueError(f"it has no column '{name}'; {advice}")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the whole table, which settles a column of 1.250s."""
        each = (decimal_marks(cell) for row in self.rows[:1000] for cell in row.cells)
        certain = {min(marks) for marks in each if len(marks) == 1}
        return min(certain) if len(certain) == 1 else None

    def numbers(self, place: int, rows: Sequence[Row]) -> list[float]:
        cells = {row.number: row.at(place) for row in rows}
        example = {0: f"0{self._mark}5"} if self._mark else {}
        try:
            values = read_numbers(cells | example, self.sheet.delimiter)
        except ValueError:  # the example may be what does not fit, as in a workbook's text cells
            try:
                values = read_numbers(cells, self.sheet.delimiter)
            except ValueError as error:
                raise ValueError(f"under '{self.names[place]}', {error}") from None
        self.warnings += [f"{self.names[place]}: {text}" for text in format_warnings(cells)]
        return [values[row.number] for row in rows]

    def summaries(self, place: int) -> tuple[set[int], list[str]]:
        """The rows that sum up this column, such as its mean, and warnings about them."""
        rows = [row for row in self.rows if decimal_marks(row.at(place))]
        return find_summaries(rows, place, self._mark or ".") if rows else (set(), [])


def _find_header(data: bytes, expected: Collection[str], name: str | None) -> tuple[Sheet, int]:
    wanted = {one.lower() for one in expected}
    found: list[tuple[int, Sheet, int]] = []
    for sheet in read_sheets(data, name):
        counts = [
            len(wanted & {_name_and_unit(cell)[0].lower() for cell in row.cells})
            for row in sheet.rows[:TITLE_ROWS]
        ]
        most = max(counts, default=0)
        found.append((most, sheet, counts.index(most) if counts else 0))
    most, sheet, at = max(found, key=lambda one: one[0], default=(0, Sheet([]), 0))
    if sheet.fault:
        raise ValueError(sheet.fault)
    if not most:
        names = ", ".join([*expected][:6]) + ", ..." * (len(expected) > 6)
        first = [cell for row in sheet.rows[:1] for cell in row.cells if cell]
        if first[1:] and not any(map(decimal_marks, first)):
            theirs = ", ".join(f"{cell:.40}" for cell in first[:6]) + ", ..." * bool(first[6:])
            advice = "check that it is this model's file, or rename them"
            raise ValueError(f"its headings ({theirs}) name none of {names}; {advice}")
        raise ValueError(f"it has no row of headings; start it with one that names {names}")
    alike = [other for count, other, _ in found if count == most and other.name]
    require_one_sheet(alike, "these columns", '--sheet "{}"')
    return sheet, at
