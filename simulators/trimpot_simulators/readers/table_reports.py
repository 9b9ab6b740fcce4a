"""A script's metrics or waveforms as CSV, or with tabs or semicolons."""

import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from trimpot_simulators.readers.reports import MAX_NAMES, NO_VALUE, Report, Reported, to_value
from trimpot_simulators.readers.results import Plot

_NAMED_UNIT = re.compile(r"(.{1,200}?)(?: \((.{1,20})\)| ?\[(\D.{0,20})\])")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|sep=")  # but not a spreadsheet's #DIV/0!
_COMMENTED_NAMES = re.compile(r"\A(?:#.*\n){0,100}# ?(.*\n)(?=[-+]?\.?\d)")  # as numpy.savetxt writes them


def read_table(text: str, wanted: Collection[str]) -> Report:
    """A row of names over a row of values, a row for each name, or waveforms. Raises ValueError."""
    rows, lowered = _names_first(_rows(text)), {name.lower() for name in wanted}
    if any(len(row) > 1 and _split_unit(row[0])[0].lower() in lowered and _is_value(row[1]) for row in rows):
        return Report(_by_row(rows, _has_units(rows)))
    if not wanted and _has_a_row_for_each_name(rows):
        return Report(_by_row(rows if _is_value(rows[0][1]) else rows[1:], _has_units(rows)))
    start = _head_of(rows, lowered)
    header, body = [_split_unit(cell) for cell in rows[start]], rows[start + 1 :]
    if not body or any(len(row) < len(header) or any(row[len(header) :]) for row in body):
        raise ValueError(f"it is cut short or uneven: each row below the names needs {len(header)} values")
    if len(body) > 1 and not any(_is_value(cell) for cell in body[0] if cell) and any(map(_is_unit, body[0])):
        header = [(name, unit.strip("()[]")) for (name, _), unit in zip(header, body.pop(0), strict=False)]
    if len(body) == 1:
        pairs = zip(header, body[0], strict=False)
        return Report({name: to_value(f"{cell} {unit}" if cell else "") for (name, unit), cell in pairs})
    vectors = {name.lower(): _column(body, index, unit) for index, (name, unit) in enumerate(header)}
    cause = f"its column has {len(body)} rows; write one, or reduce them in [simulator.measure]"
    return Report({name: cause for name, _ in header}, [Plot("table", vectors)])


def _head_of(rows: Sequence[Sequence[str]], wanted: set[str]) -> int:
    """The row that names a metric, or else the first above a row of numbers, or else above some numbers."""
    named = (index for index, row in enumerate(rows) if wanted & {_split_unit(cell)[0].lower() for cell in row})
    above_all = (index for index, row in enumerate(rows[1:]) if all(map(_is_value, row)))
    above_some = (
        index
        for index, (head, row) in enumerate(itertools.pairwise(rows))
        if len(head) == len(row) and not all(isinstance(to_value(cell), str) for cell in row)
    )
    start = next(itertools.chain(named, above_all, () if wanted else above_some), None)
    if start is None:
        raise ValueError("it has no row of names with numbers below it")
    return start


def _rows(text: str) -> list[list[str]]:
    text = _COMMENTED_NAMES.sub(r"\1", text, count=1)
    lines = [line for line in text.split("\n") if line.strip(' \t,;"') and not _COMMENT.match(line)]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines[-2:]]
    delimiter = next((each for each in "\t;" if unquoted and all(each in line for line in unquoted)), ",")
    try:
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}") from None
    if delimiter == ",":
        return rows
    # A decimal comma; "1,234" is left to be refused, since it may be a thousand.
    decimal = re.compile(r"(?![-+]?[1-9]\d{0,2},\d{3}$)([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)$")
    return [[f"{m[1]}.{m[2]}" if (m := decimal.match(cell)) else cell for cell in row] for row in rows]


def _split_unit(cell: str) -> tuple[str, str]:
    match = _NAMED_UNIT.fullmatch(cell)
    return (match[1], match[2] or match[3]) if match else (cell, "")


def _names_first(rows: list[list[str]]) -> list[list[str]]:
    """Puts columns that are headed name, value and unit in that order."""
    titles = [cell.lower().removesuffix("s") for cell in rows[0]] if rows else []
    order = [titles.index(each) for each in ("name", "metric", "value", "unit") if each in titles]
    if "value" not in titles or ("name" in titles) == ("metric" in titles):
        return rows
    return [[row[index] for index in order if index < len(row)] for row in rows]


def _is_unit(cell: str) -> bool:
    return bool(cell) and not isinstance(to_value(f"1 {cell}"), str)


def _is_value(cell: str) -> bool:
    return not cell or cell.lower() in NO_VALUE or re.match(r"[-+−]?\.?\d", cell) is not None


def _has_a_row_for_each_name(rows: Sequence[Sequence[str]]) -> bool:
    """By its first row: a name and a value, or the heads of such columns."""
    name, value, *_ = [*(rows[0] if rows else ()), "", ""]
    return bool(value) and not _is_value(name) and (_is_value(value) or value.lower() in ("value", "values"))


def _has_units(rows: Sequence[Sequence[str]]) -> bool:
    return any(len(row) > 2 and row[2].lower() in ("unit", "units") for row in rows)


def _by_row(rows: Sequence[Sequence[str]], has_units: bool) -> Reported:
    """Unless the third column is headed as units, a single letter there is not one: P may be a pass."""
    values: Reported = {}
    for row in (row for row in rows[-MAX_NAMES:] if len(row) > 1):
        name, unit = _split_unit(row[0])
        if len(row) > 2 and row[2] and _is_value(row[2]):
            values[name] = "its row has several values; report one"
        else:
            third = "".join(row[2:3])
            is_unit = has_units or (len(third) > 1 and _is_unit(third))
            values[name] = to_value(f"{row[1]} {third if is_unit else unit}")
    return values


def _column(rows: Sequence[Sequence[str]], index: int, unit: str) -> NDArray[np.float64]:
    scale = to_value(f"1 {unit}")
    cells = [row[index] for row in rows]
    try:
        numbers = np.array(cells, dtype=float)
    except ValueError:
        numbers = np.array([math.nan if isinstance(each, str) else each for each in map(to_value, cells)])
    return np.asarray(numbers * (math.nan if isinstance(scale, str) else scale))
