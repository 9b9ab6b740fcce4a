"""RASNIL against NSGA-II on the op-amp and the comparator, its training time, and its yield against Monte Carlo."""

import time
from dataclasses import dataclass, replace
from functools import partial
from statistics import median
from typing import Any

from benchmarks.circuits import Circuit, example
from benchmarks.fronts import Box, hypervolume, run_nsga2
from benchmarks.harness import Bench, run_study, table
from trimpot_optimizers.assessment import assess
from trimpot_optimizers.best import best_trials
from trimpot_optimizers.history import History
from trimpot_optimizers.rasnil.datasets import Datasets, read_datasets
from trimpot_optimizers.rasnil.hybrid import HybridModels, Training, train
from trimpot_optimizers.rasnil.schedule import Schedule, current_models
from trimpot_optimizers.study import Study
from trimpot_optimizers.trial import CornerResult
from trimpot_simulators.adapter import Job

_TIMED_STEP = 30  # training at every step is timed at every 30th
_MONTE_CARLO_RUNS = 1000


@dataclass(frozen=True)
class Case:
    example: str
    box: Box
    seeds: int
    has_yield: bool = True


# A reference value is the objective's own bound. Area has none, and takes about twice that of the netlist's sizing.
OPAMP = Case(
    "opamp_corners", {"gain": (65, 90), "ugbw": (20e6, 100e6), "power": (500e-6, 0), "area": (2000, 0)}, seeds=5
)
# Sensitivities would make NSGA-II's transients ten times as dear, so this comparison leaves out the yield.
COMPARATOR = Case(
    "comparator",
    {"delay_rise": (2e-9, 0), "delay_fall": (2e-9, 0), "power": (300e-6, 0), "area": (32, 0)},
    seeds=5,
    has_yield=False,
)


def report(bench: Bench) -> str:
    sections = []
    for case in (OPAMP, COMPARATOR):
        if not bench.wants(case.example):
            continue
        budget, seeds = (20, [1]) if bench.quick else (1000, range(1, case.seeds + 1))
        peer_budget = 2 * budget if bench.quick else 5 * budget
        ours, peers = (
            [bench.remembered(f"{case.example}-{name}-{cost}-{s}", partial(run, case, cost, s)) for s in seeds]
            for name, run, cost in (("rasnil", _rasnil, budget), ("nsga2", _nsga2, peer_budget))
        )
        rows = [("RASNIL", budget, ours), ("NSGA-II", budget, peers), ("NSGA-II", peer_budget, peers)]
        header = ["Method", "Simulations", "Median hypervolume", "Least", "Most", "Seeds feasible"]
        sections += [f"### {case.example}", table(header, [_quality(case.box, *row) for row in rows]), _speed(ours)]
        if case.has_yield:
            sections.append(_yields([check for run in ours for check in run["yields"]]))
    return "\n\n".join(sections)


def _study(case: Case, circuit: Circuit, budget: int, seed: int) -> Study:
    return replace(
        circuit.study, budget=budget, seed=seed, min_yield=circuit.study.min_yield if case.has_yield else None
    )


def _nsga2(case: Case, budget: int, seed: int) -> dict[str, Any]:
    with example(case.example) as circuit:
        study = _study(case, circuit, budget, seed)
        return {"feasible": _feasible(run_nsga2(study, replace(circuit, study=study).simulate).history)}


def _rasnil(case: Case, budget: int, seed: int) -> dict[str, Any]:
    with example(case.example) as circuit:
        study = _study(case, circuit, budget, seed)
        run = run_study(study, replace(circuit, study=study).simulate)
        return {
            "feasible": _feasible(run.history),
            "ask": run.optimizer_seconds / len(run.history.trials),
            "training": _training_seconds(run.history) if case is OPAMP else None,
            "yields": _yield_checks(circuit, run.history) if case.has_yield else [],
        }


def _feasible(history: History) -> list[tuple[float, dict[str, float]]]:
    """The objectives of each feasible design, with the cost of the run until then."""
    designs, spent = [], 0.0
    for trial in history.trials.values():
        spent += trial.cost
        if trial.fidelity == history.study.last_fidelity and (assessment := history.assessment(trial)).feasible:
            designs.append((spent, {case.spec.metric: case.value for case in assessment.goals}))
    return designs


def _training_seconds(finished: History) -> dict[str, float]:
    """Replays a run. A full training at each step starts from scratch, or warm from the step before."""
    history, schedule, cache = History(finished.study), Schedule(), HybridModels()
    incremental, steps, last = 0.0, 0, Training()
    full: dict[str, list[float]] = {"scratch": [], "warm": []}
    for trial in finished.trials.values():
        if trial.origin != "sample":
            data = read_datasets(history)
            started = time.process_time()
            current_models(data, schedule, cache)
            incremental += time.process_time() - started
            if steps % _TIMED_STEP == _TIMED_STEP // 2:
                last = _timed_training(data, Training(), full["scratch"])
            elif last.metrics:
                _timed_training(data, last, full["warm"])
                last = Training()
            steps += 1
        history.record(trial)
    return {"incremental": incremental} | {name: steps * sum(t) / len(t) for name, t in full.items() if t}


def _timed_training(data: Datasets, start: Training, seconds: list[float]) -> Training:
    started = time.process_time()
    training = train(data, start)
    HybridModels().updated(data, training)
    seconds.append(time.process_time() - started)
    return training


def _yield_checks(circuit: Circuit, history: History) -> list[tuple[float, float]]:
    """(estimate, Monte Carlo) at the limiting corner, for the front's three lowest estimates and its median."""
    study = replace(history.study, min_yield=None)
    front = [(history.assessment(trial).bounds[-1], trial) for trial in best_trials(history)]
    front.sort(key=lambda pair: pair[0].value)
    checks = []
    for index in sorted({0, 1, 2, len(front) // 2} & set(range(len(front)))):
        worst, trial = front[index]
        job = Job("yield", trial.params, study.corners[worst.corner])
        outcomes = circuit.simulator.monte_carlo(job, _MONTE_CARLO_RUNS, seed=1000 * study.seed + trial.id)
        results = [CornerResult(each.metrics, failure=each.failure) for each in outcomes]
        passed = sum(assess(study, {worst.corner: result}).feasible for result in results)
        checks.append((worst.value, passed / len(results)))
    return checks


def _quality(box: Box, method: str, budget: int, runs: list[dict[str, Any]]) -> list[object]:
    fronts = [[point for spent, point in run["feasible"] if spent <= budget] for run in runs]
    volumes = [hypervolume(points, box) for points in fronts]
    return [method, budget, median(volumes), min(volumes), max(volumes), f"{sum(map(bool, fronts))} of {len(runs)}"]


def _speed(runs: list[dict[str, Any]]) -> str:
    rows: list[list[object]] = [["Mean ask", median(run["ask"] for run in runs), ""]]
    if timings := [run["training"] for run in runs if "warm" in (run["training"] or ())]:
        rows.append(["Training, incremental", median(each["incremental"] for each in timings), ""])
        for key, name in (("scratch", "from scratch"), ("warm", "from the step before")):
            share = median(each["incremental"] / each[key] for each in timings)
            rows.append([f"Training at every step, {name}", median(each[key] for each in timings), f"{share:.1%}"])
    return table(["Time", "Median CPU seconds", "Incremental, as a share"], rows)


def _yields(checks: list[tuple[float, float]]) -> str:
    groups = {
        "below 98.5 %": [check for check in checks if check[0] < 0.985],
        "98.5 % or more": [check for check in checks if check[0] >= 0.985],
    }
    rows = []
    for name, group in groups.items():
        if gaps := [100 * abs(estimate - sampled) for estimate, sampled in group]:
            rows.append([name, len(gaps), f"{median(gaps):.2f}", f"{max(gaps):.2f}"])
    return table(["Estimated yield", "Designs", "Median gap to Monte Carlo, points", "Largest"], rows)
