"""`kind = "ngspice"`: checks a study against its netlist, then runs one process per job."""

import dataclasses
import functools
import hashlib
import logging
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from trimpot_simulators.adapter import Job, Outcome, Setup, SetupError, ToolFaultError, Value, blame
from trimpot_simulators.ngspice.bench import BEGIN, END, Bench
from trimpot_simulators.ngspice.circuit import TOP, Circuit, load_circuit
from trimpot_simulators.ngspice.idle_params import why_idle
from trimpot_simulators.ngspice.overrides import PROCESS, TEMP, Slot, condition_slots, spell, variable_slots
from trimpot_simulators.ngspice.results import error_line, read_solves, stop_reason
from trimpot_simulators.ngspice.sized import sized_netlist
from trimpot_simulators.ngspice.sources import Sources
from trimpot_simulators.ngspice.table import NgspiceTable
from trimpot_simulators.process import OUTPUT, Finished, ProcessRunner
from trimpot_simulators.run_folders import RunFolder, run_folder, write_output
from trimpot_simulators.variation import Shifts, draw_shifts, through_tails, with_sensitivities

_SOLVES_PER_PROCESS = 100
_LOAD_TIMEOUT = 300.0
_INSTALL = {"darwin": "brew install ngspice", "win32": "choco install ngspice"}
_NO_VARIATIONS = 'simulator.variations: yield needs some; add, say, m1 = { threshold = "m1", sigma = "2m" }'

_log = logging.getLogger("trimpot")


class Ngspice:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._runs = setup.runs.absolute()
        with blame(""):
            self._table = NgspiceTable.read(setup.table, "simulator")
        if setup.needs_sensitivities and not self._table.variations:
            raise SetupError(_NO_VARIATIONS)
        _refuse_twins("variables", setup.variables)
        _refuse_twins("simulator.measure", self._table.measure)
        self._executable = _find_executable(self._table.executable, setup.folder)
        self._sources = Sources((setup.folder / os.path.expanduser(self._table.netlist)).absolute())  # noqa: PTH111
        self._runner = ProcessRunner(
            {"NGSPICE_MEAS_PRECISION": "12", "NGSPICE_INPUT_DIR": str(self._sources.folder)}
        )
        self._lock = threading.Lock()
        self._circuits = {"": load_circuit(self._sources)}
        self._benches: dict[tuple[str, frozenset[str], frozenset[str]], Bench] = {}
        try:
            self._check_study()
        except SetupError as error:
            raise SetupError(f"{error}{self._title_hint(error)}") from None
        # Where ngspice is installed, and how long it may take, do not change a result.
        table = self._table.model_dump_json(exclude={"executable", "timeout", "netlist"})
        self.fingerprint = hashlib.sha256(self._sources.digest + table.encode()).hexdigest()
        spelling = {name.lower(): name for name in setup.metrics}
        units = {spelling.get(k.lower(), k): each.unit for k, each in self._table.measure.items()}
        self.units = {name: unit for name, unit in units.items() if unit}

    def simulate(self, job: Job) -> Outcome:
        try:
            bench, words, sigmas = self._prepare(job, job.needs_sensitivities)
        except ValueError as error:
            return Outcome(failure=str(error), runs=0)
        if not job.needs_sensitivities:
            return self._solve(job.label, bench, words, [{}])[0]
        solve = functools.partial(self._solve, job.label, bench, words)
        linear = with_sensitivities(solve, sigmas, self._setup.metrics)
        distance = self._table.tail_sigmas
        return through_tails(linear, solve, sigmas, self._setup.bounded, distance) if distance else linear

    def monte_carlo(self, job: Job, count: int, seed: int) -> list[Outcome]:
        try:
            bench, words, sigmas = self._prepare(job, is_varied=True)
        except ValueError as error:
            return [Outcome(failure=str(error), runs=0)] * count
        return self._solve(job.label, bench, words, draw_shifts(sigmas, count, seed))

    def write_sized(self, params: Mapping[str, Value], path: Path | None = None) -> Path:
        original = self._sources.main.path
        path = path or original.with_name(f"{original.stem}.sized{original.suffix}")
        if self._sources.holds(path):
            raise SetupError(f"{path} is one of the netlist's own files; choose another name")
        with blame("variables"):
            words = {name.lower(): spell(value) for name, value in params.items()}
        slots = self._slots(self._circuits[""], params, {}, "")
        return write_output(path, sized_netlist(self._sources, slots, words, path.parent.resolve()))

    def close(self) -> None:
        self._runner.close()

    def _title_hint(self, error: SetupError) -> str:
        """A netlist without a title loses its first line."""
        title = self._sources.main.body[0].text.strip()
        missing = re.search(r"has no (?:\.param|voltage source) ([^;\s]+)", str(error))
        words = re.split(r"[\s=]+", title.lower())
        is_lost = missing and missing[1].lower() in (words[1:] if words[0] == ".param" else words[:1])
        return " (SPICE takes line 1 as the title: put one above it)" if is_lost else ""

    def _check_study(self) -> None:
        variables = self._setup.variables
        bench = self._bench(variables, {}, "")
        for pattern, group in (
            ("corners.{}", self._setup.corners),
            ("fidelities.{}.settings", self._setup.settings),
        ):
            for name, conditions in group.items():
                self._check_conditions(conditions, pattern.format(name))
        with blame(""):
            bench.sigmas({})
        self._check_loads(bench)
        self._warn_of_idle_params()

    def _warn_of_idle_params(self) -> None:
        fields = {name: f"variables.{name}" for name in self._setup.variables}
        elements = self._circuits[""].elements[TOP]
        for section, group in (("corners", self._setup.corners), ("fidelities", self._setup.settings)):
            keys = (key for conditions in group.values() for key in conditions)
            fields |= {key: f"{section}: {key}" for key in keys if key.lower() not in (TEMP, PROCESS, *elements)}
        for name, field in fields.items():
            causes = [why_idle(circuit, name) for circuit in self._circuits.values()]
            if all(causes):
                _log.warning("trimpot: %s: %s", field, causes[0])

    def _check_conditions(self, conditions: Mapping[str, Value], field: str) -> None:
        _refuse_twins(field, conditions)
        for key, value in conditions.items():
            with blame(f"{field}.{key}"):
                if key.lower() in map(str.lower, self._setup.variables):
                    raise ValueError("is also a variable; keep one of the two")
                if key.lower() == TEMP and (isinstance(value, str) or value <= -273.15):
                    raise ValueError("must be a number of degrees Celsius above -273.15")
                if key.lower() != PROCESS:
                    spell(value)
        self._bench(self._setup.variables, conditions, field)

    def _check_loads(self, bench: Bench) -> None:
        """Has ngspice read the netlist with its own values, which costs no analysis."""
        try:
            with run_folder(self._runs, "check") as folder:
                finished = self._run(folder, bench.netlist({}, [], self._runs), _LOAD_TIMEOUT)
                if END not in finished.output or "No circuit loaded" in finished.errors:
                    cause = stop_reason(finished).removeprefix("ngspice stopped: ")
                    log = folder.keep_log()
                    raise SetupError(f"simulator.netlist: ngspice cannot read it: {cause} (see {log})")
                if "no such parameter delvto" in finished.errors:
                    mend = "a threshold needs a model with delvto, such as BSIM; vary a .param instead"
                    raise SetupError(f"simulator.variations: {mend}")
                if self._table.variations and "no such device" in finished.errors:
                    raise SetupError(f"simulator.variations: ngspice says {error_line(finished)!r}")
        except ToolFaultError as error:
            raise SetupError(f"simulator: {error}") from None

    def _prepare(self, job: Job, is_varied: bool) -> tuple[Bench, dict[str, str], dict[str, float]]:
        """Raises ValueError for a design that cannot be written down."""
        if is_varied and not self._table.variations:
            raise SetupError(_NO_VARIATIONS)
        conditions = {key.lower(): value for key, value in (*job.settings.items(), *job.corner.items())}
        bench = self._bench(job.params, conditions, "corner")
        conditions.pop(PROCESS, None)
        values = conditions | {name.lower(): value for name, value in job.params.items()}
        words = {name: spell(value) for name, value in values.items()}
        return bench, words, bench.sigmas(values) if is_varied else {}

    def _bench(self, variables: Iterable[str], conditions: Mapping[str, Value], field: str) -> Bench:
        lowered = {key.lower(): value for key, value in conditions.items()}
        section = lowered.pop(PROCESS, "")
        process = section if isinstance(section, str) else spell(section)
        key = process, frozenset(variables), frozenset(lowered)
        with self._lock:
            if key not in self._benches:
                if process not in self._circuits:
                    with blame(f"{field}.{PROCESS}"):
                        self._circuits[process] = load_circuit(self._sources, process)
                circuit = self._circuits[process]
                slots = self._slots(circuit, variables, lowered, field)
                metrics = self._setup.metrics
                self._benches[key] = Bench(self._sources, circuit, self._table, metrics, slots, list(lowered))
            return self._benches[key]

    @staticmethod
    def _slots(circuit: Circuit, variables: Iterable[str], conditions: Iterable[str], field: str) -> list[Slot]:
        slots = []
        for name in variables:
            with blame(f"variables.{name}"):
                slots += variable_slots(circuit, name)
        for name in conditions:
            with blame(f"{field}.{name}"):
                slots += condition_slots(circuit, name)
        return slots

    def _solve(self, label: str, bench: Bench, words: Mapping[str, str], solves: Sequence[Shifts]) -> list[Outcome]:
        """After a solve that hangs or crashes, the rest go on in a new process."""
        outcomes: list[Outcome] = []
        size = _SOLVES_PER_PROCESS if bench.script.is_repeatable else 1
        while len(outcomes) < len(solves):
            batch = solves[len(outcomes) : len(outcomes) + size]
            with run_folder(self._runs, label) as folder:
                finished = self._run(folder, bench.netlist(words, batch, self._runs), self._table.timeout)
                found = read_solves(finished, folder.path, bench, self._table.measure, self._setup.metrics)
                for outcome in found[: len(batch)]:
                    has_failed = outcome.failure or outcome.unmeasured
                    outcomes.append(dataclasses.replace(outcome, log=folder.keep_log()) if has_failed else outcome)
            if outcomes[0].failure and not solves[0]:
                break
        return outcomes

    def _run(self, folder: RunFolder, netlist: str, timeout: float) -> Finished:
        (folder.path / "deck.cir").write_text(netlist, encoding="utf-8")
        if self._sources.spiceinit:
            (folder.path / ".spiceinit").write_text(self._sources.spiceinit, encoding="utf-8")

        def later_solve() -> int | None:
            return (folder.path / OUTPUT).read_bytes().count(BEGIN.encode()) or None

        command = [self._executable, "-b", "deck.cir"]
        has_several = f"{BEGIN} 1" in netlist
        finished = self._runner.run(command, folder.path, timeout, later_solve if has_several else lambda: None)
        # ngspice catches SIGINT, drops the analysis and goes on.
        if "Interrupted once" in finished.errors:
            raise ToolFaultError("ngspice was interrupted from outside")
        if "No space left on device" in finished.errors:
            raise ToolFaultError(f"the disk of {self._runs} is full; free some space")
        if finished.status in (126, 127) and BEGIN not in finished.output:
            raise ToolFaultError(f"cannot start {self._executable}: {error_line(finished)}")
        return finished


def _find_executable(name: str, folder: Path) -> str:
    is_path = Path(name).name != name
    found = shutil.which(str(folder / os.path.expanduser(name)) if is_path else name)  # noqa: PTH111
    if found is None:
        install = _INSTALL.get(sys.platform, "sudo apt-get install ngspice")
        raise SetupError(f"simulator.executable: cannot find {name!r}; install it (`{install}`) or give its path")
    return str(Path(found).absolute())


def _refuse_twins(field: str, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if seen.setdefault(name.lower(), name) != name:
            raise SetupError(f"{field}: {seen[name.lower()]!r} and {name!r} are one name to SPICE; rename one")
