"""Finds the table in a CSV file: its delimiter, its header below any title, and its rows."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from trimpot_cli.exchange.columns import Column, Titles
from trimpot_cli.exchange.formulas import restored

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows that are not empty
MAX_ROWS = 200_000
MAX_COLUMNS = 16_384


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    titles: list[str]
    columns: list[Column | None]  # None under an empty title
    rows: dict[int, list[str]]  # by the number that a spreadsheet shows


def read_sheet(text: str, titles: Titles, needed: Sequence[Column], mend: str) -> Sheet:
    """The header is the row that names most of the study's columns, the `needed` first. Raises ValueError."""
    _, header_number, delimiter, found = max(
        (header for delimiter in _DELIMITERS for header in _headers(text, delimiter, titles, needed)),
        key=lambda header: header.score,
        default=_Header((0, 0), 0, "", set()),
    )
    if missing := [column.name for column in needed if column not in found]:
        where = f"row {header_number} has" if found else "there is no header row; it has"
        raise ValueError(f"{where} no column for {', '.join(missing[:12])}; {mend}")
    rows = dict(itertools.islice(_rows(text, delimiter, is_strict=True), MAX_ROWS + _HEADER_WITHIN))
    header = rows[header_number]
    rows = {number: row for number, row in rows.items() if number > header_number and row != header}
    if len(rows) > MAX_ROWS or len(header) > MAX_COLUMNS:
        raise ValueError(f"the limit is {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns; split the file")
    columns = [titles.column(title) if title else None for title in header]
    seen: dict[tuple[str, ...], str] = {}
    for title, column in zip(header, columns, strict=True):
        if column and (key := (column.kind, column.name, column.variation)) in seen:
            raise ValueError(f"row {header_number}: {seen[key]!r} and {title!r} are the same column; remove one")
        if column:
            seen[column.kind, column.name, column.variation] = title
    return Sheet(delimiter, header, columns, rows)


def with_units_row(sheet: Sheet) -> Sheet:
    """A first row without a single digit holds no design, but the units of the columns."""
    number, cells = next(iter(sheet.rows.items()), (0, []))
    if not cells or any(letter.isdigit() for cell in cells for letter in cell):
        return sheet
    units = itertools.chain((cell.strip("()[] ") for cell in cells), itertools.repeat(""))
    columns = [
        column and replace(column, unit=unit or column.unit)
        for column, unit in zip(sheet.columns, units, strict=False)
    ]
    return replace(sheet, columns=columns, rows={key: row for key, row in sheet.rows.items() if key != number})


class _Header(NamedTuple):
    score: tuple[int, int]
    number: int
    delimiter: str
    found: set[Column]


def _headers(text: str, delimiter: str, titles: Titles, needed: Sequence[Column]) -> Iterator[_Header]:
    """Each of the first rows that could be one."""
    with contextlib.suppress(ValueError):  # the wrong delimiter can make one endless cell of the rest
        for number, row in itertools.islice(_rows(text, delimiter, is_strict=False), _HEADER_WITHIN):
            columns = {replace(titles.column(title), unit="") for title in row[:MAX_COLUMNS]}
            if found := columns.intersection(needed):
                yield _Header((len(found), sum(map(titles.is_known, columns))), number, delimiter, found)


def _rows(text: str, delimiter: str, is_strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Without empty rows and comments. If `is_strict`, a quote that is never closed is an error."""
    lines = io.StringIO(text.rstrip("\n") + "\n\n")
    number = 0
    try:
        for number, row in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), start=1):
            if is_strict and row and row[-1].endswith("\n\n") and lines.tell() >= len(text.rstrip("\n")):
                raise csv.Error("a quote is never closed")
            cells = [restored(cell.strip()) for cell in row]
            if any(cells) and not (cells[0].startswith("# ") and not any(cells[1:])):
                yield number, cells
    except csv.Error as error:
        raise ValueError(f"near row {number}: {error}") from None
