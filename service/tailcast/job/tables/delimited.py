"""Splits a CSV into rows. A stray quote, which would swallow the rows after it, is a fault."""

import csv
import re
from collections.abc import Iterator

from tailcast.job.tables.spreadsheet import Row, Sheet, decimal_marks, tidy


def readings(text: str, most: int | None) -> Iterator[Sheet]:
    """The text under each delimiter that it may have, the likeliest first."""
    if fenced := re.fullmatch(r"(?s)(\s*)```\w*(\n.*\n)```\s*", text):  # pasted from Markdown
        text = fenced[1] + fenced[2]
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t]*\n', text):  # Excel's own line
        yield _split("\n" + text[declared.end() :], declared[1], most)
        return
    lines = [line for line in text[: 2**20].split("\n") if line.strip()]
    common = [mark for mark in "\t;|" if sum(mark in line for line in lines) > len(lines) / 2]
    for delimiter in dict.fromkeys([*common, *",;\t|"]):  # a comma may be a decimal mark
        if delimiter == "," or delimiter in text:
            yield _split(text, delimiter, most)


def _split(text: str, delimiter: str, most: int | None) -> Sheet:
    taken: list[str] = []  # the lines of the row that is being read

    def lines() -> Iterator[str]:
        for line in re.finditer(r".*\n|.+", text):
            taken.append(line[0])
            yield line[0]

    rows: list[Row] = []
    number = 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1 and _swallows(taken, delimiter):
                break
            if any(cells := [*map(tidy, cells)]):
                if len(rows) == most:
                    return Sheet(rows, delimiter=delimiter, cut=True)
                rows.append(Row(number, cells))
            number += 1
            taken.clear()
        else:
            return Sheet(rows, delimiter=delimiter)
    except csv.Error as error:
        if len(taken) < 2:
            fault = f"row {number} is not CSV ({error}); save it as CSV or .xlsx"
            return Sheet(rows, delimiter=delimiter, fault=fault)
    fault = (
        f"row {number} has a quote that is not closed on its line, and takes in the rows after "
        "it; close or remove the quote"
    )
    return Sheet(rows, delimiter=delimiter, fault=fault)


def _swallows(lines: list[str], delimiter: str) -> bool:
    """Whether these lines are several rows, and not one with a line break in a cell."""
    first, *rest = lines
    if not any(line.strip() for line in rest):
        return False
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True

    # A later ditto mark or inch sign closes the quote, and the result is valid CSV.
    def numbers(line: str) -> set[int]:
        return {i for i, cell in enumerate(line.split(delimiter)) if decimal_marks(cell.strip())}

    return bool(own := numbers(first)) and any(own <= numbers(line) for line in rest)
