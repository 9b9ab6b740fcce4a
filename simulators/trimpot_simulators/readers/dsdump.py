"""What ADS's `dsdump` prints of a dataset. Unlike the raw file, it holds sweeps and the results of equations."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimpot_simulators.readers.ads_names import vector_names
from trimpot_simulators.readers.results import Plot, Results, check_size, finite_or_nan

_START = re.compile(r"\s*+(?:#++\s*+)?\* Vectorset name:")
_VECTORSET = re.compile(r'^\* Vectorset name: "(.*)"', re.MULTILINE)
_COUNT = re.compile(r"^\* (Independent|Dependent) number of variables: (\d{1,9})[ \t]*$", re.MULTILINE)
_VARIABLE = re.compile(r'^[ \t]*+\d++: "([^"\n]*)" \d+ (\w)', re.MULTILINE)
_RULE = re.compile(r"^-{5,}+[ \t]*$", re.MULTILINE)
_POINTS = re.compile(r"^\* Number of points: (\d{1,12})[ \t]*$", re.MULTILINE)
_STEP = re.compile(r'^Ivalue \d+: "([^"\n]*)" = (.*)', re.MULTILINE)
_NOT_A_NUMBER = re.compile(r"\(invalid\)|-?(?:1\.#\w+|nan\(\w+\))")  # the last two are Windows'
_NUMERIC_TYPES = "rcib"
_CUT_SHORT = "the dump is cut short"


def is_dsdump(text: str) -> bool:
    return bool(_START.match(text))


def read_dsdump(text: str) -> Results:
    """A plot for each step of each vectorset. Raises ValueError for anything but a whole dump."""
    if not is_dsdump(text):
        raise ValueError("this is not the output of dsdump, which starts with a vectorset")
    # A last number without a line end may have lost digits.
    if not text.rstrip(" \t").endswith(("\n", ")")) or text.rstrip().endswith("#"):
        raise ValueError(f"{_CUT_SHORT} in its last line; if it is whole, end that line")
    check_size(text.count("* Number of points:"), 0)
    _, *parts = _VECTORSET.split(text)
    if not parts:
        raise ValueError(f"{_CUT_SHORT} in a header")
    plots = []
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        try:
            plots += list(_read_vectorset(name, body.rstrip().rstrip("#")))
        except ValueError as error:
            raise ValueError(f"vectorset {name!r:.60}: {error}") from None
    return Results("ADS dsdump", _equation_results(plots), plots)


def _equation_results(plots: Sequence[Plot]) -> dict[str, float]:
    """Those that are one real number."""
    found: dict[str, list[Any]] = {}
    for plot in plots:
        for name, values in list(plot.vectors.items())[1:] if "aele" in plot.name else ():
            found.setdefault(name, []).extend(values[:2])
    single = {name: values[0] for name, values in found.items() if len(values) == 1 and np.isrealobj(values[0])}
    return {name: finite_or_nan(float(value)) for name, value in single.items()}


def _read_vectorset(name: str, body: str) -> Iterator[Plot]:
    header, *nodes = _RULE.split(body)
    _, *lists = _COUNT.split(header)
    if lists[::3] != ["Independent", "Dependent"] or not nodes:
        raise ValueError(f"{_CUT_SHORT} in a header")
    independents, dependents = (_VARIABLE.findall(listing) for listing in lists[2::3])
    if [len(independents), len(dependents)] != [int(count) for count in lists[1::3]]:
        raise ValueError("its header does not list its variables")
    # The innermost sweep runs within a leaf; the others are its step.
    variables = [independents[-1] if independents else ("index", "r"), *dependents]
    check_size(0, len(nodes) * len(variables))
    names = vector_names([each for each, _ in variables])
    for node in nodes:
        if points := _POINTS.search(node):
            step = "".join(f" {key}={value.strip()}" for key, value in _STEP.findall(node, 0, points.start()))
            columns = _columns(node[points.end() :], int(points[1]), len(variables))
            typed = zip(names, variables, columns, strict=True)
            vectors = {key: _numbers(words) for key, (_, kind), words in typed if kind in _NUMERIC_TYPES}
            axis = {} if names[0] in vectors else {"index": np.arange(float(points[1]))}
            yield Plot(name + step, axis | vectors)
        elif "Intermediate node" not in node or node is nodes[-1]:
            raise ValueError(f"{_CUT_SHORT} in a header")


def _columns(text: str, points: int, width: int) -> list[list[str]]:
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    if len(lines) != points * width:
        cause = _CUT_SHORT if len(lines) < points * width else "the dump has lines too many"
        raise ValueError(f"{cause}: a leaf should hold {points} points of {width} values")
    starts = [line.partition(":") for line in lines[::width]]
    if any(index != str(position) for position, (index, _, _) in enumerate(starts)):
        raise ValueError("its points are out of step")
    axis = [value.strip() or index for index, _, value in starts]
    return [axis, *(lines[column::width] for column in range(1, width))]


def _numbers(words: Sequence[str]) -> NDArray[Any]:
    def number(word: str) -> float | complex:
        real, comma, imaginary = word[1:-1].partition(",")
        if comma and word[0] + word[-1] == "()":
            return complex(_real(real), _real(imaginary))
        return _real(word)

    return np.array([number(word) for word in words])


def _real(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        if _NOT_A_NUMBER.fullmatch(word.strip()):
            return math.nan
        raise ValueError(f"{word!r:.40} is not a number") from None
