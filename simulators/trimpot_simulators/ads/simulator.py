"""`kind = "ads"`: checks a study against its netlist, then runs hpeesofsim once for each solve."""

import dataclasses
import functools
import hashlib
import itertools
import os
import sys
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from trimpot_simulators.adapter import Job, Outcome, Setup, SetupError, Value, blame
from trimpot_simulators.ads.checks import all_measures, check_controllers, check_values
from trimpot_simulators.ads.editing import Change, new_text, sized_files
from trimpot_simulators.ads.installation import find_installation
from trimpot_simulators.ads.netlist import Netlist
from trimpot_simulators.ads.results import stem
from trimpot_simulators.ads.runs import Runs
from trimpot_simulators.ads.table import AdsTable
from trimpot_simulators.expressions import parse_expression
from trimpot_simulators.process import ProcessRunner
from trimpot_simulators.run_folders import write_output
from trimpot_simulators.value_variations import ValueVariation, ValueVariations

# The default hpeesofsim.cfg searches this first for data files, which finds those whose names are computed.
_DATA_PATH = "USER_SIM_FILE_PATH"


class Ads:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        with blame(""):
            self._table = table = AdsTable.read(setup.table, "simulator")
        with blame("simulator.netlist"):
            self._netlist = netlist = Netlist((setup.folder / os.path.expanduser(table.netlist)).absolute())  # noqa: PTH111
            digest = netlist.sources.digest()
        check_controllers(netlist)
        check_values(netlist, setup)
        with blame(""):
            self._varied({}, {}, is_varied=True)
        self._runs = self._prepare_runs()
        # Where ADS is installed, and how long it may take, do not change a result.
        settings = table.model_dump_json(exclude={"executable", "timeout", "netlist"})
        self.fingerprint = hashlib.sha256(digest + settings.encode()).hexdigest()
        self.units = {name: measure.unit for name, measure in table.measure.items() if measure.unit}

    def simulate(self, job: Job) -> Outcome:
        try:
            varied = self._varied({**job.settings, **job.corner}, job.params, job.needs_sensitivities)
        except ValueError as error:
            return Outcome(failure=str(error), runs=0)
        return varied.simulate(Job(job.label, {}, needs_sensitivities=job.needs_sensitivities))

    def monte_carlo(self, job: Job, count: int, seed: int) -> list[Outcome]:
        try:
            varied = self._varied({**job.settings, **job.corner}, job.params, is_varied=True)
        except ValueError as error:
            return [Outcome(failure=str(error), runs=0)] * count
        return varied.monte_carlo(Job(job.label, {}), count, seed)

    def write_sized(self, params: Mapping[str, Value], path: Path | None = None) -> Path:
        original = self._netlist.sources.main.path
        path = path or original.with_name(f"{original.stem}.sized{original.suffix}")
        with blame("variables"):
            files = sized_files(self._netlist, self._changes({}, params, {}), path)
        if own := next(filter(self._netlist.sources.holds, files), None):
            raise SetupError(f"{own} is one of the netlist's own files; choose another name")
        for target, content in reversed(files.items()):
            write_output(target, content)
        return path

    def close(self) -> None:
        self._runs.runner.close()

    def _prepare_runs(self) -> Runs:
        netlist, setup, table = self._netlist, self._setup, self._table
        measures = all_measures(netlist, setup, table.measure)
        with blame("simulator.executable"):
            installation = find_installation(table.executable, setup.folder, os.environ, sys.platform)
        equations = {name.lower() for name in netlist.equations}
        reads = {stem(vector) for measure in measures.values() for vector in measure.reads}
        needs_dataset = bool(reads & equations or netlist.of_kind("ParamSweep"))
        if needs_dataset and not installation.dsdump:
            cause = "equations and parameter sweeps are read with ADS's dsdump"
            raise SetupError(f"simulator.executable: {cause}, which is neither beside it nor on PATH; add it")
        folders = [str(netlist.sources.folder), str(netlist.sources.folder / "data"), os.environ.get(_DATA_PATH)]
        runner = ProcessRunner({**installation.environment, _DATA_PATH: os.pathsep.join(filter(None, folders))})
        folder = setup.runs.absolute()
        return Runs(netlist, installation, runner, folder, table.timeout, measures, setup.metrics, needs_dataset)

    def _varied(
        self, conditions: Mapping[str, Value], params: Mapping[str, Value], is_varied: bool
    ) -> ValueVariations:
        """Each variation is an offset from 0 under its own name, so that it can shift an expression too."""
        values = {**conditions, **params}
        variations = self._table.variations
        sigmas = {name: self._sigma(name, values) if is_varied else 0.0 for name in variations}
        offsets = {name: ValueVariation(param=name, sigma=repr(sigma)) for name, sigma in sigmas.items()}
        without_values = dataclasses.replace(self._setup, variables=(), corners={}, settings={}, choices={})
        solve = functools.partial(self._solve, conditions, params)
        return ValueVariations(offsets, self._table.tail_sigmas, without_values, solve)

    def _sigma(self, name: str, values: Mapping[str, Value]) -> float:
        netlist, variation = self._netlist, self._table.variations[name]
        design = {site.name: value for key, value in values.items() for site in netlist.find(key)}

        def lookup(lowered: str) -> float:
            candidates = itertools.chain([variation.param], values, netlist.sites)
            site = netlist.find(next((each for each in candidates if each.lower() == lowered), lowered))[-1]
            if site.name in design:
                return float(design[site.name])
            return netlist.number(site.setting.text, site.statement.scope, design)

        try:
            new_text(Change(netlist.find(variation.param)[0], shift=1.0))
            if (sigma := parse_expression(variation.sigma).evaluate(lookup)) < 0:
                raise ValueError("sigma must not be negative")
        except ValueError as error:
            raise ValueError(f"simulator.variations.{name}: {error}") from None
        return sigma

    def _solve(
        self, conditions: Mapping[str, Value], params: Mapping[str, Value], label: str, shifts: Mapping[str, Value]
    ) -> Outcome:
        try:
            return self._runs.run(label, self._changes(conditions, params, shifts))
        except ValueError as error:
            return Outcome(failure=str(error), runs=0)

    def _changes(
        self, conditions: Mapping[str, Value], params: Mapping[str, Value], shifts: Mapping[str, Value]
    ) -> list[Change]:
        changes: dict[str, list[Change]] = defaultdict(list)
        for name, value in {**conditions, **params}.items():
            sites = self._netlist.find(name)
            changes[sites[0].name] = [Change(site, value, is_chosen=name in params) for site in sites]
        for name, shift in shifts.items():
            sites = self._netlist.find(self._table.variations[name].param)
            before = changes[sites[0].name] or map(Change, sites)
            changes[sites[0].name] = [dataclasses.replace(each, shift=each.shift + float(shift)) for each in before]
        return [change for group in changes.values() for change in group]
