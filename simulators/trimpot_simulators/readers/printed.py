"""A script's metrics among its other output: as `name = value` lines, a JSON object or a table."""

import itertools
import json
import re
from collections.abc import Collection

from trimpot_simulators.readers.json_reports import flatten
from trimpot_simulators.readers.reports import MAX_NAMES, Report, Reported, to_value
from trimpot_simulators.readers.table_reports import read_table
from trimpot_simulators.texts import without_colours

_MAX_PRINTED_OBJECTS = 20
_ASSIGNMENT = re.compile(r"^([^=\n]{1,200})=(.{0,2000})$", re.MULTILINE)
_LABEL = re.compile(r'^([^:="\n]{1,200}):[ \t](.{0,200})$', re.MULTILINE)  # but not a line of JSON
_NEXT_NAME = re.compile(r"[\s,;]([^\s,;=]{1,128})\s*=")
_DETAILS = {"at", "from", "to", "trig", "targ"}  # of a SPICE measurement
_OBJECT_START = re.compile(r'^[ \t]{0,1}\{(?=\s*")', re.MULTILINE)


def read_printed(text: str, wanted: Collection[str]) -> Report:
    """Of one name, the last value counts."""
    text, lowered = without_colours(text), {name.lower() for name in wanted}
    values = _read_lines(text)
    for start in [match.end() - 1 for match in _OBJECT_START.finditer(text)][-_MAX_PRINTED_OBJECTS:]:
        try:
            values |= flatten(json.JSONDecoder().raw_decode(text, start)[0])
        except (ValueError, RecursionError):
            continue
    if not lowered.isdisjoint(map(str.lower, values)):
        return Report(values)
    try:
        table = read_table(_last_table(text, lowered), wanted)
    except ValueError:
        return Report(values)
    return Report(values | table.values, table.plots)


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


def _last_table(text: str, wanted: set[str]) -> str:
    """Of the blocks of lines with equally many cells, the last that names a metric, or else the longest."""
    lines = text.split("\n")
    groups = itertools.groupby(lines, lambda line: sum(map(line.count, ";\t")) or line.count(","))
    blocks = ["\n".join(block) for delimiters, block in groups if delimiters]
    named = (block for block in reversed(blocks) if any(name in block.lower() for name in wanted))
    return next(named, None) or max(blocks, key=len, default="")
