"""The measurements in LTspice's log: a line for each, or a table for each where the run was stepped."""

import cmath
import math
import re
from collections.abc import Sequence

from trimpot_simulators.readers.results import Results, check_size, finite_or_nan

_FORMAT = "LTspice log"
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_REAL = re.compile(_NUMBER, re.IGNORECASE)
_PAIR = re.compile(rf"\(({_NUMBER}|-inf)(dB)?, ?({_NUMBER})([^\d)]{{0,4}})\)", re.IGNORECASE)
_SIGNS = re.compile(
    r"^(?:LTspice |Total elapsed time:|Direct Newton iteration|\.OP point found|Fatal Error:|\.step \S+=|"
    r"Measurement(?:: \S+[ \t]*$| \"\S+\" FAIL)|[^\s:=]+: [^\s=]+ ?=\S+ (?:FROM|at|AT) |Circuit: .*\.(?:asc|net)$)",
    re.MULTILINE,
)
_FATAL = re.compile(r"^(?:Fatal Error|Analysis(?: failed)?: +Time step too small).*", re.MULTILINE | re.IGNORECASE)
_FAILED = re.compile(r'Measurement "(\S+)" FAIL')
_TABLE = re.compile(r"Measurement: (\S+)")
_STEP = re.compile(r"(?<!\S)([^\s=]+)=(\S+)")
_RESULT = re.compile(r"([^\s:=]+)(?:: (.*))?=[ ]?(\([^()]*\)|\S+)( FROM \S+ TO \S+| at \S+)?")
_CROSSING = re.compile(r"([^\s:=]+): [^=]*=.* AT (\S+)")
_REAL_FUNCTION = re.compile(r"(?:(?:max|min|avg|pp)\()?(?:ph|phase|re|im)\(", re.IGNORECASE)
_MESSAGES = {"circuit", "date", "warning", "error", "note", "options", "direct", "analysis"}
_MAX_LINE = 2000


def is_ltspice(text: str) -> bool:
    return bool(_SIGNS.search(text))


def read_ltspice(text: str) -> Results:
    if fatal := _FATAL.search(text):
        raise ValueError(f"LTspice did not finish; it says {' '.join(fatal[0].split())[:200]!r}")
    *lines, last = (line.strip() for line in text.split("\n"))
    if "=" in last or re.match(r"\d|Measurement|\.step", last):
        # What follows a result shows that the result is whole; a crossing's is the last thing on its line.
        if not re.search(r" (FROM|at) |^\d+\t\S+\t|^Matrix| = ", last[:_MAX_LINE]):
            raise ValueError("the log is cut short in its last line; if that is whole, end it with a line break")
        lines.append(last)
    lines = [line for line in lines if len(line) <= _MAX_LINE]
    failed = {match[1].lower(): math.nan for line in lines if (match := _FAILED.match(line))}
    steps = _read_steps(lines, failed) or [_read_lines(lines) | failed]
    if not steps[0]:
        raise ValueError("the log holds no measurement; add a .meas line, and let the run finish")
    return Results.of_steps(_FORMAT, steps)


def _read_lines(lines: Sequence[str]) -> dict[str, float]:
    measures: dict[str, float] = {}
    for line in lines:
        if line.partition(":")[0].lower() in _MESSAGES:
            continue
        # Only its case tells the AT that a WHEN found from the `at` that a FIND was given.
        if crossing := _CROSSING.fullmatch(line):
            _add(measures, crossing[1].lower(), "", crossing[2])
        elif (result := _RESULT.fullmatch(line)) and (result[2] or result[4]):
            _add(measures, result[1].lower(), result[2] or "", result[3])
    return measures


def _read_steps(lines: Sequence[str], failed: dict[str, float]) -> list[dict[str, float]]:
    tables = _read_tables(lines)
    if not tables:
        return []
    stepped = [line for line in lines if line.startswith(".step ")]
    count = max(len(stepped), *(max(rows, default=1) for _, rows in tables.values()))
    check_size(count, count * (len(tables) + len(failed)))
    _, last_rows = next(reversed(tables.values()))
    if count not in last_rows and lines[-1].startswith(("Measurement:", "step", *"123456789")):
        raise ValueError(f"the log is cut short: its last table should have {count} steps")
    steps = []
    for step in range(1, count + 1):
        settings = _STEP.findall(stepped[step - 1].lower()) if len(stepped) == count else []
        measures = {name: _leading_number(value) for name, value in settings} | failed
        for name, (expression, rows) in tables.items():
            _add(measures, name, expression, rows.get(step, "failed"))
        steps.append(measures)
    names = dict.fromkeys((name for measures in steps for name in measures), math.nan)
    check_size(count, count * len(names))
    return [names | measures for measures in steps]


def _read_tables(lines: Sequence[str]) -> dict[str, tuple[str, dict[int, str]]]:
    """By name: what was measured, and each step's result as it is written."""
    tables: dict[str, tuple[str, dict[int, str]]] = {}
    name = ""
    for line in lines:
        first, second, *_ = [*line.split(None, 2), "", ""]
        if title := _TABLE.fullmatch(line):
            name = title[1].lower()
            tables[name] = "", {}
        elif name and first == "step":
            tables[name] = second, tables[name][1]
        elif name and first.isdecimal():
            tables[name][1][int(first)] = second
        elif line:
            name = ""
    return tables


def _leading_number(word: str) -> float:
    """A stepped temperature ends in °C."""
    number = _REAL.match(word)
    return finite_or_nan(float(number[0])) if number else math.nan


def _add(measures: dict[str, float], name: str, expression: str, word: str) -> None:
    """An AC result gives its size as the log shows it, and its phase under a second name."""
    pair = _PAIR.fullmatch(word)
    if pair is None:
        measures[name] = finite_or_nan(float(word)) if _REAL.fullmatch(word) else math.nan
        return
    size, is_decibels, degrees = float(pair[1]), bool(pair[2]), float(pair[3])
    if not (is_decibels or pair[4]):  # real and imaginary parts
        size, degrees = math.hypot(size, degrees), math.degrees(cmath.phase(complex(size, degrees)))
    is_real_function = bool(_REAL_FUNCTION.match(expression.strip()))
    if is_decibels and is_real_function:  # a phase of -45° is shown as (33.06dB,180°)
        size, is_decibels = 10 ** (size / 20) if size < 6000 else math.inf, False
    measures[name] = finite_or_nan(-size if abs(degrees) == 180 and not is_decibels else size)
    if not is_real_function:
        measures.setdefault(f"{name}_deg", finite_or_nan(degrees))
