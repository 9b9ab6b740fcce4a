"""The user's netlist with a design written into it, and all else as it was."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from pathlib import Path

from trimpot_simulators.ngspice.overrides import Slot
from trimpot_simulators.ngspice.sources import Include, Sources
from trimpot_simulators.ngspice.statements import Span, Statement, splice


def sized_netlist(sources: Sources, slots: Sequence[Slot], words: Mapping[str, str], folder: Path) -> str:
    """For a file in `folder`. An include is copied in if it holds a variable or ngspice could not read it."""
    edits: dict[Statement, list[tuple[Span, str]]] = defaultdict(list)
    for slot in slots:
        edits[slot.site.statement].append((slot.site.span, slot.fill(words)))

    def lines(statements: Sequence[Statement]) -> Iterator[str]:
        for statement in statements:
            include = sources.include(statement)
            if include is None:
                if statement.keyword != ".end":
                    yield splice(statement.text, edits.get(statement, []))
            elif _can_stay(sources, include, edits) and (path := _path_from(folder, statement, include)):
                yield splice(statement.text, [(statement.spans[1], path)])
            else:
                yield f"* Copied in: {' '.join(statement.words)}"
                yield from lines(include.statements)
                yield f"* End of {include.file.path.name}"

    body = sources.main.body
    title = ["* Sized netlist"] if body[0].keyword else []
    return "\n".join([*title, *lines(body), ".end\n"])


def _can_stay(sources: Sources, include: Include, edited: Container[Statement]) -> bool:
    statements = sources.flatten(include, {})
    if any(each in edited for each in statements) or include.file is sources.main:
        return False
    return all(map(_is_plain, {include.file.path, *(each.path for each in statements)}))


def _path_from(folder: Path, statement: Statement, include: Include) -> str:
    """Empty where there is none: ngspice ends a `.lib` path at a space, even in quotes."""
    path = include.file.path.as_posix()
    typed = statement.words[1].strip("'\"")
    if Path(typed).is_absolute() or typed.startswith(("~", "$")):
        path = typed if Path(typed).is_file() else path
    else:
        with contextlib.suppress(ValueError):  # on another drive
            path = Path(os.path.relpath(path, folder)).as_posix()
    if " " not in path:
        return path
    return "" if include.section else f'"{path}"'


def _is_plain(path: Path) -> bool:
    """Whether ngspice reads the file as it is saved."""
    try:
        text = path.read_bytes().decode()
    except (OSError, UnicodeDecodeError):
        return False
    return not any(mark in text.replace("\r\n", "\n") for mark in "\0\r\ufeff\xa0\u200b")
