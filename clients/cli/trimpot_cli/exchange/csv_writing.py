"""One row for each corner of each trial."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import trimpot
from trimpot_cli.exchange.columns import Column, Titles
from trimpot_cli.exchange.formulas import defused

Row = dict[Column, float | str | None]
_ORDER = ("params", "metrics", "field", "sensitivity")
_LEADING = ("trial", "fidelity", "corner")


def write(trials: Sequence[trimpot.Trial], study: Mapping[str, Any]) -> str:
    rows = [_row(trial, corner) for trial in trials for corner in trial.corners]
    always = [
        *(Column("field", name) for name in _LEADING),
        *(Column("params", name) for name in study["variables"]),
        *(Column("metrics", name) for name in (*study["objectives"], *study["constraints"])),
    ]
    others = {column: None for row in rows for column in row}
    columns = list(dict.fromkeys([*always, *sorted(others, key=lambda column: _ORDER.index(column.kind))]))
    titles, text = Titles(study), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(defused(titles.title(column)) for column in columns)
    writer.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue()


def _row(trial: trimpot.Trial, corner: str) -> Row:
    fields: dict[str, float | str] = {"trial": trial.id, "fidelity": trial.fidelity, "corner": corner}
    row: Row = {Column("params", name): value for name, value in trial.params.items()}
    if result := trial.results.get(corner):
        fields |= {"feasible": str(trial.feasible).lower(), "failure": result.failure, "runs": result.runs}
        row |= {Column("metrics", name): value for name, value in result.metrics.items()}
        for metric, slopes in result.sensitivities.items():
            row |= {Column("sensitivity", metric, name): slope for name, slope in (slopes or {"": 0}).items()}
    return {Column("field", name): value for name, value in fields.items()} | row


def _cell(value: float | str | None) -> str:
    if isinstance(value, str):
        return defused(value)
    return "NaN" if value is None or math.isnan(value) else repr(value)
