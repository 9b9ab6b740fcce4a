"""Runs studies in one process, and remembers finished runs so that a benchmark can be resumed."""

import json
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimpot_optimizers.history import History
from trimpot_optimizers.search import Search
from trimpot_optimizers.space import Params
from trimpot_optimizers.study import Fidelity, Study
from trimpot_optimizers.trial import CornerResult

# (design, the corner's values, fidelity) to one corner's result
Simulate = Callable[[Params, Params, Fidelity], CornerResult]


@dataclass(frozen=True)
class Run:
    history: History
    optimizer_seconds: float  # CPU time, without the simulations


def from_function(function: Callable[[Params], Mapping[str, float]]) -> Simulate:
    def simulate(params: Params, corner: Params, fidelity: Fidelity) -> CornerResult:
        metrics = function(params)
        return CornerResult({name: value if math.isfinite(value) else None for name, value in metrics.items()})

    return simulate


def run_study(study: Study, simulate: Simulate, workers: int = 1) -> Run:
    """The server's own search, without the server. `workers` designs are open at a time."""
    search, state, seconds = Search(study), "", 0.0
    while True:
        started = time.process_time()
        batch = search.propose(workers, state)
        seconds += time.process_time() - started
        if batch.done_reason:
            return Run(search.history, seconds)
        state = batch.state
        for trial in batch.trials:
            fidelity = study.fidelities[trial.fidelity]
            results = {name: simulate(trial.params, study.corners[name], fidelity) for name in trial.corners}
            search.history.record(replace(trial, results=results))


@dataclass(frozen=True)
class Bench:
    """What a benchmark's `report(bench)` is handed."""

    folder: Path
    quick: bool  # fewer seeds and smaller budgets: shows that it runs, proves nothing
    only: str = ""
    cached: bool = False  # report from finished runs alone

    def wants(self, case: str) -> bool:
        return self.only in case

    def remembered(self, case: str, compute: Callable[[], Any]) -> Any:
        """`compute()`, which gives JSON data, or what it gave for this case in an earlier run."""
        path = self.folder / f"{case}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(compute()))
            partial.replace(path)
        return json.loads(path.read_text())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """As Markdown, for the docs."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
