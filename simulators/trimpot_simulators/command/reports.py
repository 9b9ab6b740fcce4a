"""The metrics that a script reports: as JSON, as `name = value` lines, or as a table."""

import csv
import io
import itertools
import json
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trimpot_notation.numbers import parse_number
from trimpot_simulators.readers.results import Plot

MAX_NAMES = 10_000
_MAX_DEPTH = 8
_MAX_PRINTED_OBJECTS = 20
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}[mK]")
_ASSIGNMENT = re.compile(r"^([^=\n]{1,200})=(.{0,2000})$", re.MULTILINE)
_LABEL = re.compile(r"^([^:=\n]{1,200}):[ \t](.{0,200})$", re.MULTILINE)
_NEXT_NAME = re.compile(r"[\s,;]([^\s,;=]{1,128})\s*=")
_DETAILS = {"at", "from", "to", "trig", "targ"}  # of a SPICE measurement
_OBJECT_START = re.compile(r'^[ \t]{0,1}\{(?=\s*")', re.MULTILINE)
_NAMED_UNIT = re.compile(r"(.{1,200}?)(?: \((.{1,20})\)| ?\[(\D.{0,20})\])")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|sep=")  # but not a spreadsheet's #DIV/0!
_COMMENTED_NAMES = re.compile(r"\A(?:#.*\n){0,100}# ?(.*\n)(?=[-+]?\.?\d)")  # as numpy.savetxt writes them
_NO_VALUE = {"", "nan", "-nan", "inf", "-inf", "null", "none", "n/a", "na", "failed", "error"}

Reported = dict[str, float | str]  # text says why there is no number


@dataclass(frozen=True)
class Report:
    values: Reported = field(default_factory=dict)
    plots: Sequence[Plot] = ()


def read_printed(text: str, wanted: Collection[str]) -> Report:
    """Any of the three forms, among other output. Of one name, the last value counts."""
    text = _COLOUR.sub("", text)
    values = _read_lines(text)
    for start in [match.end() - 1 for match in _OBJECT_START.finditer(text)][-_MAX_PRINTED_OBJECTS:]:
        try:
            values |= _flatten(json.JSONDecoder().raw_decode(text, start)[0])
        except (ValueError, RecursionError):
            continue
    if not _lower(wanted).isdisjoint(_lower(values)):
        return Report(values)
    try:
        table = read_table(_last_table(text, _lower(wanted)), wanted)
    except ValueError:
        return Report(values)
    return Report(values | table.values, table.plots)


def read_json(text: str) -> Report:
    """Raises ValueError."""
    try:
        data = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is cut short or is not JSON: {error.msg.lower()}, line {error.lineno}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    data = data[0] if isinstance(data, list) and len(data) == 1 else data
    if not isinstance(data, dict):
        raise ValueError('it must be one object, like {"gain": 61.2}')
    return Report(_flatten(data))


def read_table(text: str, wanted: Collection[str]) -> Report:
    """A row of names over a row of values, a row for each name, or waveforms. Raises ValueError."""
    rows, lowered = _names_first(_rows(text)), _lower(wanted)
    if any(len(row) > 1 and _split_unit(row[0])[0].lower() in lowered and _is_value(row[1]) for row in rows):
        return Report(_by_row(rows))
    named = (index for index, row in enumerate(rows) if lowered & _lower(_split_unit(cell)[0] for cell in row))
    above_numbers = (index for index, row in enumerate(rows[1:]) if all(map(_is_value, row)))
    start = next(named, None)
    if start is None and (start := next(above_numbers, None)) is None:
        raise ValueError("it has no row of names with numbers below it")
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


def to_value(text: str) -> float | str:
    """Takes a prefix and a unit, as in "12.3 MHz". Anything else after the number may mean that it is not one."""
    typed = re.sub(r"\s(?:#|//).*", "", text[:500]).strip().rstrip(",;").strip()
    try:
        number = float(typed) if "_" not in typed else parse_number(typed)
    except ValueError:
        plain = re.sub(r"\s*(?:%|ppm)$", "", re.sub(r"\s[(\[](\D{1,20})[)\]]$", r" \1", typed))
        plain = re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", plain)  # Fortran
        plain = re.sub(r"(?<=e[-+]\d\d),-?0\.0+e\+00$", "", plain)  # ngspice, for a real number in an AC plot
        if re.fullmatch(r"\S+\s+[mKT]", plain):
            return f"{typed!r} could end in a prefix or a unit; report the number alone, in SI units"
        try:
            number = parse_number(plain)
        except ValueError as error:
            return str(error) if re.match(r"[-+.\d]", typed) else f"it was reported as {typed!r:.60}"
    return number if math.isfinite(number) else f"it was reported as {typed!r:.60}"


def _lower(names: Collection[str] | Iterator[str]) -> set[str]:
    return {name.lower() for name in names}


def _read_lines(text: str) -> Reported:
    """`gain = 61` goes before `gain: 61`, which may be a mere remark."""
    latest = {match[1].strip(): match[2] for match in _LABEL.finditer(text)}
    for match in _ASSIGNMENT.finditer(text):
        first, *others = _NEXT_NAME.split(match[2])
        pairs = [(match[1].strip(), first)]
        if len(pairs[0][0].split()) == 1:  # not prose, like "Doing analysis at TEMP = 27 and TNOM = 27"
            pairs += [
                pair for pair in zip(others[::2], others[1::2], strict=True) if pair[0].lower() not in _DETAILS
            ]
        for name, value in pairs:
            latest.pop(name, None)
            latest[name] = value
    return {name: to_value(value) for name, value in list(latest.items())[-MAX_NAMES:]}


def _flatten(data: Mapping[str, object], prefix: str = "", depth: int = 0) -> Reported:
    """Inner names are joined with dots, but those below "metrics" stand alone."""
    values: Reported = {}
    for key, value in data.items():
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            values |= _flatten(value, "" if (key, depth) == ("metrics", 0) else f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list | dict):
            values[prefix + key] = "it was reported as several values; report one"
        else:
            values[prefix + key] = to_value(value if isinstance(value, str) else json.dumps(value))
    return values


def _last_table(text: str, wanted: set[str]) -> str:
    """Of the blocks of lines with equally many cells, the last that names a metric, or else the longest."""
    lines = text.split("\n")
    groups = itertools.groupby(lines, lambda line: sum(map(line.count, ";\t")) or line.count(","))
    blocks = ["\n".join(block) for delimiters, block in groups if delimiters]
    named = (block for block in reversed(blocks) if any(name in block.lower() for name in wanted))
    return next(named, None) or max(blocks, key=len, default="")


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
    return cell.lower() in _NO_VALUE or re.match(r"[-+−]?\.?\d", cell) is not None


def _by_row(rows: Sequence[Sequence[str]]) -> Reported:
    """A third column holds units if it is headed so. Otherwise a single letter is not one: P may be a pass."""
    has_units = any(len(row) > 2 and row[2].lower() in ("unit", "units") for row in rows)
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
