"""HSPICE's .mt0, .ma0 and .ms0 files: a table whose names and rows wrap, or `name = value` lines."""

import math
import re

from trimpot_simulators.readers.results import Results, check_size, finite_or_nan

_START = re.compile(r"\s*\$?DATA1\s+SOURCE\s*=", re.IGNORECASE)
_HEADING = re.compile(r"^[ \t]*(?:\$|DATA1\s|\.TITLE\b).*", re.IGNORECASE | re.MULTILINE)
_ASSIGNMENT = re.compile(r"^[ \t]*([^\s=]+)[ \t]*=[ \t]*(\S*)", re.MULTILINE)
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:e([-+]?\d{1,4})|(meg|[afpnumkxgt]))?")
_EXPONENTS = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "x": 6, "meg": 6, "g": 9, "t": 12}
_FAILED = {"failed", "error", "nan", "-nan", "inf", "-inf"}
_LAST = "alter#"
_CONDITIONS = ("temper", _LAST)
_CUT_SHORT = "the measure file is cut short"


def is_hspice(text: str) -> bool:
    return bool(_START.match(text))


def read_hspice(text: str) -> Results:
    body = _HEADING.sub("", text.lower())
    names, words = _assignments(body) if "=" in body else _table(body)
    if not words or len(words) % len(names):
        raise ValueError(f"{_CUT_SHORT}: it has {len(names)} names and {len(words)} values")
    if names[-1] != _LAST and not body[-1].isspace():
        raise ValueError(f"{_CUT_SHORT} in its last line; if that is whole, end it with a line break")
    count = len(words) // len(names)
    check_size(count, len(words))
    if count > 1 and names[-1] == _LAST and not body[-1].isspace() and len(words[-1]) < len(words[-1 - len(names)]):
        raise ValueError(f"{_CUT_SHORT} in its last line")
    values = iter(words)
    rows = [{name: _value(name, next(values)) for name in names} for _ in range(count)]
    if count == 1:
        rows = [{name: value for name, value in rows[0].items() if name not in _CONDITIONS}]
    return Results.of_steps("HSPICE measures", rows)


def _table(body: str) -> tuple[list[str], list[str]]:
    words = body.replace(",", " ").split()
    if _LAST in words:
        count = words.index(_LAST) + 1
    else:
        count = next((i for i, word in enumerate(words) if word in _FAILED or _NUMBER.fullmatch(word)), len(words))
    if words and not count:
        raise ValueError("the measure file has no names above its values")
    return words[:count], words[count:]


def _assignments(body: str) -> tuple[list[str], list[str]]:
    """MEASFORM=2. A sweep repeats the names."""
    pairs = _ASSIGNMENT.findall(body)
    names = list(dict.fromkeys(name for name, _ in pairs))
    if any(name != names[index % len(names)] for index, (name, _) in enumerate(pairs)):
        raise ValueError("the steps of the measure file do not list the same names")
    return names, [word for _, word in pairs]


def _value(name: str, word: str) -> float:
    if word in _FAILED:
        return math.nan
    number = _NUMBER.fullmatch(word)
    if number is None:
        raise ValueError(f"the value of {name[:60]} is {word[:60]!r}, which is not a number")
    return finite_or_nan(float(f"{number[1]}e{number[2] or _EXPONENTS.get(number[3], 0)}"))
