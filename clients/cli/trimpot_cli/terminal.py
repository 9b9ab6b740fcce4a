"""Results go to standard output, and remarks to standard error. Users' text is never markup."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPE_WIDTH = 10_000  # a log or a pipe has no edge to wrap at


def _console(is_terminal: bool, stderr: bool) -> Console:
    return Console(
        stderr=stderr, width=None if is_terminal else _PIPE_WIDTH, markup=False, highlight=False, emoji=False
    )


output = _console(sys.stdout.isatty(), stderr=False)
remarks = _console(sys.stderr.isatty(), stderr=True)


def plain(text: str, style: str = "") -> Text:
    """One line, without the control characters with which a log could drive the terminal."""
    return Text("".join(letter if letter.isprintable() else " " for letter in text), style)


def say(text: str = "", style: str = "") -> None:
    output.print(plain(text, style), soft_wrap=True)


def note(text: str, style: str = "") -> None:
    remarks.print(plain(text, style), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for title in header:
        table.add_column(plain(title), overflow="fold")
    for row in rows:
        table.add_row(*(plain(cell) if isinstance(cell, str) else cell for cell in row))
    output.print(table)


def as_json(data: object) -> str:
    return json.dumps(_without_nan(data), indent=2, allow_nan=False)


def _without_nan(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_nan(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(_without_nan, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data
