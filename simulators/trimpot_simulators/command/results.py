"""The study's metrics, from what a run printed and from the files that it wrote."""

import glob
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from trimpot_notation.tables import suggest
from trimpot_notation.text import read_text
from trimpot_simulators.adapter import Outcome
from trimpot_simulators.command.reports import Report, Reported, read_json, read_printed, read_table
from trimpot_simulators.command.table import PRINTED, CommandTable
from trimpot_simulators.readers.files import UnknownFormatError, read_results
from trimpot_simulators.readers.results import Plot
from trimpot_simulators.waveforms.plots import measure_plots

MAX_REPORT_BYTES = 64_000_000
_OF_SCRIPTS = ("", ".txt", ".dat", ".res")
_OF_SCRIPTS_OR_TOOLS = (".log", ".out")
_LIKE_PRINTED = ("name = value lines", "ngspice log", "Xyce measures")


def read_outcome(table: CommandTable, metrics: Sequence[str], printed: str, working: Path) -> Outcome:
    """A run that names none of the metrics has failed. One that names some has left the others unmeasured."""
    values: Reported = {}
    plots: list[Plot] = []
    try:
        for name in table.results:
            for report in [read_printed(printed, metrics)] if name == PRINTED else _reports(name, working, metrics):
                values |= report.values
                plots += report.plots
    except ValueError as error:
        return Outcome(failure=str(error))
    spelling = {name.lower(): name for name in metrics}
    for name, measure in table.measure.items():
        own = name if name in metrics else spelling.get(name.lower(), name)
        try:
            values[own] = measure_plots(plots, measure)
        except ValueError as error:
            values[own] = str(error)
    return _collect(values, metrics, "printed" if table.results == (PRINTED,) else "reported")


def _reports(pattern: str, working: Path, metrics: Collection[str]) -> list[Report]:
    is_name = (working / pattern).is_file()
    names = [pattern] if is_name else sorted(glob.glob(pattern, root_dir=working))  # noqa: PTH207
    if not (names := [name for name in names if (working / name).is_file()]):
        raise ValueError(f"the command wrote no {pattern}")
    reports = []
    for name in names:
        if not (working / name).resolve().is_relative_to(working.resolve()):
            raise ValueError(f"{name} lies outside the run's folder, so it may be another run's")
        try:
            reports.append(_read_file(working / name, metrics))
        except ValueError as error:
            cause = str(error).removeprefix(f"{working / name}: ")
            raise ValueError(f"cannot read {name}: {cause}") from None
    return reports


def _read_file(path: Path, metrics: Collection[str]) -> Report:
    def text() -> str:
        return read_text(path, MAX_REPORT_BYTES, warn_of_guess=False)

    suffix = path.suffix.lower()
    if suffix == ".json":
        return read_json(text())
    if suffix in (".csv", ".tsv"):
        return read_table(text(), metrics)
    is_free_text = suffix in (*_OF_SCRIPTS, *_OF_SCRIPTS_OR_TOOLS)
    try:
        results = read_results(path)
    except ValueError as error:
        if suffix in _OF_SCRIPTS or isinstance(error, UnknownFormatError):
            return read_printed(text(), metrics)
        raise
    if results.format == _LIKE_PRINTED[0] or (is_free_text and results.format in _LIKE_PRINTED):
        return read_printed(text(), metrics)  # which also takes units
    if results.steps:
        cause = f"the run has {len(results.steps)} steps, each with a value; make them corners of the study"
        return Report(dict.fromkeys(results.steps[0], cause))
    failed = "the tool reports that the measurement failed"
    return Report({name: failed if math.isnan(v) else v for name, v in results.measures.items()}, results.plots)


def _collect(values: Mapping[str, float | str], required: Sequence[str], verb: str) -> Outcome:
    """Names match in any case, unless that would give two metrics one value."""
    spelling = {name.lower(): name for name in values if name not in required}
    sources = {name: name if name in values else spelling.get(name.lower()) for name in required}
    numbers = {name: value for name, value in values.items() if not isinstance(value, str)}
    if required and not any(sources.values()):
        hint = f"; {suggest(required[0], numbers)}" if numbers else ""
        return Outcome(failure=f"the command {verb} no {' or '.join(required[:3])}{hint}")
    extras = {name: numbers[name] for name in numbers if name not in sources.values() and len(name.split()) == 1}
    unmeasured = {
        name: str(values[source]) if source else f"the command {verb} no value for it"
        for name, source in sources.items()
        if source not in numbers
    }
    metrics = {name: numbers.get(source or "", math.nan) for name, source in sources.items()}
    return Outcome(metrics | extras, unmeasured=unmeasured)
