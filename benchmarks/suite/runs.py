"""Finished runs, in one file for each problem and optimizer."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.suite.entrants import Entrant
from benchmarks.suite.scoring import Curve, curve_of
from benchmarks.suite.sources import Problem

CACHE = Path(__file__).parents[1] / "cache"
SEEDS = range(1, 6)


@dataclass(frozen=True)
class Record:
    seed: int
    digest: str  # of the problem
    version: str  # of the optimizer's package
    seconds: float | None  # the optimizer's own CPU time
    steps: Curve


def load(problem: Problem, entrant: Entrant, folder: Path = CACHE) -> dict[int, Record]:
    """By seed. Runs on an earlier form of the problem are left out."""
    path = _path(problem, entrant, folder)
    records = [Record(**json.loads(line)) for line in path.read_text().splitlines()] if path.exists() else []
    return {
        record.seed: replace(record, steps=[(cost, score) for cost, score in record.steps])
        for record in records
        if record.digest == problem.digest
    }


def save(problem: Problem, entrant: Entrant, record: Record, folder: Path = CACHE) -> None:
    records = load(problem, entrant, folder) | {record.seed: record}
    path = _path(problem, entrant, folder)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_text(
        "".join(json.dumps(vars(records[seed]), separators=(",", ":")) + "\n" for seed in sorted(records))
    )
    partial.replace(path)


def measure(problem: Problem, entrant: Entrant, seed: int) -> Record:
    digest, version = problem.digest, entrant.version
    with problem.open() as simulate:
        run = entrant.run(
            replace(problem.study, seed=seed, budget=entrant.budget or problem.study.budget), simulate
        )
    return Record(seed, digest, version, round(run.optimizer_seconds, 3), curve_of(run.history, problem.box))


def _path(problem: Problem, entrant: Entrant, folder: Path) -> Path:
    return folder / problem.name / f"{entrant.name}.jsonl"
