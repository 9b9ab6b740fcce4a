"""SPICE raw files, binary or text, with any number of plots, as ngspice and Xyce write them."""

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimpot_simulators.readers.results import Plot

_MAX_HEADER_BYTES = 16_000_000
_DATA_MARK = re.compile(rb"^(Binary|Values):[ \t]*\r?\n", re.MULTILINE)
_TITLE = re.compile(rb"\s*Title:")
_FIELD = re.compile(r"^([A-Za-z. ]+):(.*)$", re.MULTILINE)
_VARIABLE = re.compile(r"^[ \t]+\d+[ \t]+(\S+)", re.MULTILINE)


def read_raw(data: bytes) -> list[Plot]:
    """Raises ValueError for anything but a whole raw file."""
    plots, position = [], 0
    while _TITLE.match(data, position):
        plot, position = _read_plot(data, position)
        plots.append(plot)
    if not plots:
        raise ValueError("this is not a SPICE raw file in ASCII or UTF-8")
    rest = data[position : position + 7].strip()
    if rest and b"Title:".startswith(rest):
        raise ValueError("the raw file is cut short in a header")
    return plots


def _read_plot(data: bytes, start: int) -> tuple[Plot, int]:
    mark = _DATA_MARK.search(data, start, start + _MAX_HEADER_BYTES)
    if mark is None:
        raise ValueError("the raw file is cut short in a header")
    name, names, points, is_complex = _read_header(data[start : mark.end()])
    read = _read_binary if mark[1] == b"Binary" else _read_text
    table, end = read(data, mark.end(), points, len(names), is_complex)
    return Plot(name, dict(zip(names, table.T, strict=True))), end


@functools.lru_cache(maxsize=16)  # the solves of one process repeat their headers
def _read_header(header: bytes) -> tuple[str, list[str], int, bool]:
    head, _, listing = header.decode(errors="replace").partition("\nVariables:")
    fields = {key: value.strip() for key, value in _FIELD.findall(head)}
    names = _VARIABLE.findall(listing.lower())
    points = fields.get("No. Points", "")
    if not (names and points.isdecimal() and fields.get("No. Variables") == str(len(names))):
        raise ValueError("the raw file's header does not give its points and variables")
    if "LTspice" in fields.get("Command", "") and listing.rstrip().endswith("Binary:"):
        raise ValueError("LTspice's binary raw files have a layout of their own")
    return fields.get("Plotname", ""), names, int(points), "complex" in fields.get("Flags", "").lower()


def _read_binary(data: bytes, start: int, rows: int, columns: int, is_complex: bool) -> tuple[NDArray[Any], int]:
    kind = np.dtype("<c16" if is_complex else "<f8")
    end = start + rows * columns * kind.itemsize
    if end > len(data):
        raise ValueError(f"the raw file is cut short: it should hold {rows} points")
    return np.frombuffer(data, kind, rows * columns, start).reshape(rows, columns), end


def _read_text(data: bytes, start: int, rows: int, columns: int, is_complex: bool) -> tuple[NDArray[Any], int]:
    end = data.find(b"\nTitle:", start) + 1 or len(data)
    width = 1 + columns * (2 if is_complex else 1)  # each point starts with its index
    words = data[start:end].replace(b",", b" ").split()
    # A last number without white space after it may have lost digits.
    if len(words) - (not data[end - 1 : end].isspace()) < rows * width:
        raise ValueError(f"the raw file is cut short: it should hold {rows} points")
    if len(words) > rows * width and b"Title:".startswith(words[-1]):
        raise ValueError("the raw file is cut short in a header")
    try:
        table = np.array(words[: rows * width], dtype=float).reshape(rows, width)[:, 1:]
    except ValueError:
        raise ValueError("the raw file holds a value that is not a number") from None
    return (np.ascontiguousarray(table).view(complex) if is_complex else table), end
