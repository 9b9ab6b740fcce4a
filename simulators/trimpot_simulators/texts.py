"""Edits to a user's text, and a tool's words as one line of a message."""

import re
from collections.abc import Iterable

Span = tuple[int, int]

MAX_MESSAGE = 300
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}[mK]")


def splice(text: str, edits: Iterable[tuple[Span, str]]) -> str:
    """An edit within another one is dropped."""
    pieces, position = [], 0
    for (start, end), new in sorted(edits):
        if start >= position:
            pieces += [text[position:start], new]
            position = end
    return "".join([*pieces, text[position:]])


def one_line(text: str, limit: int = MAX_MESSAGE) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[: 10 * limit])
    return " ".join(printable.split())[:limit]


def without_colours(text: str) -> str:
    """For what was written for a terminal."""
    return _COLOUR.sub("", text)
