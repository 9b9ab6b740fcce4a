"""What a finished ngspice process gave for each solve. Its exit status says little, so we read its log."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from trimpot_simulators.adapter import Outcome
from trimpot_simulators.ngspice.bench import BEGIN, END, STATUS, Bench, raw_name
from trimpot_simulators.ngspice.script import RANGE_CHECK, Script
from trimpot_simulators.process import Finished
from trimpot_simulators.readers.measure_log import read_measure_log
from trimpot_simulators.readers.spice_raw import read_raw
from trimpot_simulators.waveforms.measure import Measure, Waveforms

_ABORTED = re.compile(rf"{STATUS} (\w+) [1-9]")
_ERROR = re.compile(r"^[ \t]*(?:error|fatal|netlist line no|doanalyses)\b.*(?:\n.*){0,2}", re.I | re.MULTILINE)
_ANALYSIS_ERROR = re.compile(r"^doAnalyses: *(.*)", re.MULTILINE)
_MAX_MESSAGE = 300


def read_solves(
    finished: Finished, folder: Path, bench: Bench, measures: Mapping[str, Measure], metrics: Sequence[str]
) -> list[Outcome]:
    """One outcome for each solve that began, and at least one."""
    outcomes = []
    for index, log in enumerate(finished.output.split(BEGIN)[1:]):
        if aborted := _ABORTED.search(log):
            causes = _ANALYSIS_ERROR.findall(finished.errors)
            cause = _one_line(causes[0]) if causes else error_line(finished)
            outcomes.append(Outcome(failure=f"ngspice gave up on the {aborted[1]} analysis: {cause}"))
        elif f"{END} {index}\n" not in log:
            outcomes.append(Outcome(failure=stop_reason(finished)))
        else:
            values, reasons = _measure(folder, index, bench, measures)
            printed, mistrusted = _read_printed(log, bench.script)
            reasons = mistrusted | reasons
            declared = [*(name for name, analysis in bench.script.results.items() if analysis), *measures]
            outcomes.append(_collect(printed, values, reasons, metrics, declared, finished.errors))
    return outcomes or [Outcome(failure=stop_reason(finished))]


def stop_reason(finished: Finished) -> str:
    return f"ngspice {finished.stopped}" if finished.stopped else f"ngspice stopped: {error_line(finished)}"


def error_line(finished: Finished) -> str:
    """ngspice's first error in its own words. Its line numbers are those of our flat copy, so they go."""
    match = _ERROR.search(finished.errors) or _ERROR.search(finished.output)
    if match is None:
        return _one_line(finished.errors.strip().rpartition("\n")[2]) or f"exit status {finished.status}"
    lines = match[0].strip().split("\n")
    if re.match(r"Error on line|Netlist line no", lines[0]):
        lines = [line for line in lines[1:] if not line.startswith("Netlist line no")]
    else:
        lines = lines[: 2 if lines[0].rstrip().endswith(("line", ":")) else 1]
    return _one_line(": ".join(line.strip() for line in lines if line.strip()))


def _one_line(text: str) -> str:
    return " ".join(text.split())[:_MAX_MESSAGE]


def _read_printed(log: str, script: Script) -> tuple[dict[str, float], dict[str, str]]:
    """The results, and why some for which ngspice printed a number have none."""
    printed, reasons = read_measure_log(log), {}
    # A failed .meas prints nothing here, so a value from an earlier analysis of its type must go.
    for analysis in set(script.results.values()) - {""}:
        before, status, _ = log.rpartition(f"{STATUS} {analysis} ")
        if status and status in before:
            latest = read_measure_log(before.rpartition(STATUS)[2])
            printed |= {name: latest.get(name, math.nan) for name, of in script.results.items() if of == analysis}
    for name in script.ranged:
        if math.isnan(printed.pop(RANGE_CHECK + name, math.nan)) and printed.get(name) == 0:
            printed[name], reasons[name] = math.nan, "its range holds no point of the analysis"
    # After a failed .meas, ngspice hands those that use it the value of the solve before.
    for name, inputs in script.inputs.items():
        if failed := [each for each in inputs if math.isnan(printed.get(each, math.nan))]:
            printed[name], reasons[name] = math.nan, f"it needs {min(failed)}, which failed"
    return printed, reasons


def _measure(
    folder: Path, solve: int, bench: Bench, measures: Mapping[str, Measure]
) -> tuple[dict[str, float], dict[str, str]]:
    runs: dict[str, list[Waveforms]] = {}
    values, reasons = {}, {}
    for name, measure in measures.items():
        analysis = bench.analysis_of[name]
        try:
            if analysis not in runs:
                plots = read_raw((folder / raw_name(solve, analysis)).read_bytes())
                if analysis in bench.script.backwards:
                    plots.reverse()
                runs[analysis] = [Waveforms(plot, bench.terminals) for plot in plots]
            if measure.run > len(runs[analysis]):
                raise ValueError(f"the {analysis} analysis ran only {len(runs[analysis])} times")
            values[name] = runs[analysis][measure.run - 1].measure(measure)
        except FileNotFoundError:
            reasons[name.lower()] = f"the {analysis} analysis did not give the signals; check their names"
        except ValueError as error:
            reasons[name.lower()] = str(error)
    return values, reasons


def _collect(
    printed: Mapping[str, float],
    measured: Mapping[str, float],
    reasons: Mapping[str, str],
    required: Sequence[str],
    declared: Sequence[str],
    errors: str,
) -> Outcome:
    """Under the study's spelling of each name. Others are kept too, so that a later spec can use them."""
    found = {name: value for name, value in printed.items() if name not in reasons}
    found |= {name.lower(): value for name, value in measured.items()}
    metrics = {name: found.get(name.lower(), math.nan) for name in required}
    unmeasured = {
        name: reasons.get(name.lower()) or _why_not_printed(name, name.lower() in printed, errors)
        for name, value in metrics.items()
        if math.isnan(value)
    }
    taken = {name.lower() for name in required}
    spelling = {name.lower(): name for name in declared}
    others = dict.fromkeys(spelling, math.nan) | {
        name: value for name, value in found.items() if not math.isnan(value)
    }
    extras = {spelling.get(name, name): value for name, value in others.items() if name not in taken}
    return Outcome(metrics | extras, unmeasured=unmeasured)


def _why_not_printed(name: str, has_failed: bool, errors: str) -> str:
    if "no such vector as time, frquency or v-sweep" in errors:  # ngspice's own spelling
        return "ngspice can only .meas a sweep of time, frequency or a voltage; use `let` in a .control block"
    if said := re.search(rf"^Error.*(?<!\S){re.escape(name)}(?!\S).*", errors, re.IGNORECASE | re.MULTILINE):
        return _one_line(said[0].removeprefix("Error:"))
    return "ngspice gave no real, finite value" if has_failed else "ngspice printed no single value for it"
