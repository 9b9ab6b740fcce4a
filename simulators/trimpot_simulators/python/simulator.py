"""`kind = "python"` and `kind = "pyspice"`: the user's function gets a design and returns its metrics."""

import dataclasses
import functools
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from trimpot_simulators.adapter import Job, Outcome, Setup, SetupError, ToolFaultError, Value, blame
from trimpot_simulators.process import OUTPUT
from trimpot_simulators.python.child import is_file
from trimpot_simulators.python.outcomes import Outcomes
from trimpot_simulators.python.pool import Pool
from trimpot_simulators.python.table import PythonTable
from trimpot_simulators.run_folders import run_folder, write_output
from trimpot_simulators.value_variations import ValueVariations


class PythonFunction:
    uses_pyspice = False

    def __init__(self, setup: Setup) -> None:
        self._setup, self._folder, self._runs = setup, setup.folder.absolute(), setup.runs.absolute()
        with blame(""):
            self._table = table = PythonTable.read(setup.table, "simulator")
        self._offsets = self._variations(Job("", {})).offsets
        place, name = table.target
        file = self._folder / os.path.expanduser(place)  # noqa: PTH111
        if is_file(place) and not os.path.isfile(file):  # noqa: PTH113
            raise SetupError(f"simulator.function: there is no file {file}; give its path from the study's folder")
        self._sized = file.with_suffix(".sized.json") if is_file(place) else self._folder / f"{place}.sized.json"
        self._outcomes = Outcomes(setup.metrics)
        self._pool = Pool(table, self._find_python(), self.uses_pyspice, self._folder, self._runs)
        if mismatch := self._unheard_values():
            self._pool.close()
            raise SetupError(mismatch)
        results_depend_on = name + table.model_dump_json(include={"variations", "tail_sigmas"})
        self.fingerprint = hashlib.sha256(
            _digest(self._pool.sources.values()) + results_depend_on.encode()
        ).hexdigest()
        self.units: dict[str, str] = {}

    def simulate(self, job: Job) -> Outcome:
        """Also raises `SetupError`, for a bug that only a call can show."""
        return self._variations(job).simulate(job)

    def monte_carlo(self, job: Job, count: int, seed: int) -> list[Outcome]:
        return self._variations(job).monte_carlo(job, count, seed)

    def write_sized(self, params: Mapping[str, Value], path: Path | None = None) -> Path:
        """As the JSON of the function's first argument."""
        path = path or self._sized
        if path.resolve() in [Path(source).resolve() for source in self._pool.sources]:
            raise SetupError(f"{path} is one of the function's own files; choose another name")
        return write_output(path, json.dumps({**params, **self._offsets}, indent=2, default=float) + "\n")

    def close(self) -> None:
        self._pool.close()

    def _find_python(self) -> str:
        name = self._table.executable
        if name is None:
            return sys.executable
        found = shutil.which(str(self._folder / os.path.expanduser(name)) if Path(name).name != name else name)  # noqa: PTH111
        if found is None:
            raise SetupError(f"simulator.executable: cannot find {name!r}; give the path of a Python")
        return str(Path(found).absolute())

    def _unheard_values(self) -> str:
        """Otherwise every corner would quietly give the same result."""
        for argument, pattern, groups in (
            ("corner", "corners.{}", self._setup.corners),
            ("settings", "fidelities.{}.settings", self._setup.settings),
        ):
            for name, values in groups.items():
                if values and argument not in self._pool.takes:
                    return f"{pattern.format(name)}: the function never sees it; give it an argument `{argument}`"
        return ""

    def _variations(self, job: Job) -> ValueVariations:
        table = self._table
        return ValueVariations(table.variations, table.tail_sigmas, self._setup, functools.partial(self._call, job))

    def _call(self, job: Job, label: str, values: Mapping[str, Value]) -> Outcome:
        varied = {each.param for each in self._table.variations.values()}
        arguments = {"params": {**job.params, **self._offsets}, "corner": job.corner, "settings": job.settings}
        request = {
            argument: {name: values[name] if name in varied else value for name, value in nominal.items()}
            for argument, nominal in arguments.items()
        }
        with run_folder(self._runs, label) as folder:
            log = folder.path / OUTPUT
            reply = self._pool.call({**request, "metrics": list(self._setup.metrics)}, log)
            for key, error in (("refusal", SetupError), ("fault", ToolFaultError)):
                if key in reply:
                    folder.keep()
                    raise error(f"{reply[key]}; see {log}")
            outcome = self._outcomes.read(reply)
            if outcome.failure or outcome.unmeasured:
                folder.keep()
                return dataclasses.replace(outcome, log=log)
            return outcome


class PySpiceFunction(PythonFunction):
    uses_pyspice = True


def _digest(sources: Iterable[str]) -> bytes:
    """The same on every machine, wherever the files lie and however their lines end."""
    texts = (text.replace("\r\n", "\n").removeprefix("\xef\xbb\xbf") for text in sources)
    return b"".join(sorted(hashlib.sha256(text.encode("latin-1")).digest() for text in texts))
