"""Sensitivities and Monte Carlo samples, for any tool that can solve a circuit under given shifts."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from trimpot_simulators.adapter import Outcome

Shifts = Mapping[str, float]  # by variation, in the unit of what it varies
# Gives an outcome for each set of shifts, but may stop after a failure without any shift.
Solve = Callable[[Sequence[Shifts]], list[Outcome]]


def with_sensitivities(solve: Solve, sigmas: Mapping[str, float], required: Sequence[str]) -> Outcome:
    """Forward differences over a whole sigma.

    That is the scale at which the linear model is used, and it lifts the differences far above the
    solver's tolerance and the seven digits of a `.meas`. A step that loses a metric is tried backwards.
    """
    moving = [name for name, sigma in sigmas.items() if sigma]
    nominal, *stepped = solve([{}, *({name: sigmas[name]} for name in moving)])
    if nominal.failure:
        return nominal
    measured = {metric: value for metric, value in nominal.metrics.items() if not math.isnan(value)}

    def change(outcome: Outcome, sign: int) -> dict[str, float]:
        return {m: sign * (outcome.metrics.get(m, math.nan) - value) for m, value in measured.items()}

    changes = {name: dict.fromkeys(measured, 0.0) for name in sigmas}
    changes |= {name: change(outcome, 1) for name, outcome in zip(moving, stepped, strict=True)}
    lost = [name for name in moving if any(math.isnan(changes[name].get(m, 0)) for m in required)]
    retried = solve([{name: -sigmas[name]} for name in lost]) if lost else []
    for name, outcome in zip(lost, retried, strict=True):
        changes[name] |= {m: back for m, back in change(outcome, -1).items() if math.isnan(changes[name][m])}

    sensitivities, fragile = {}, {}
    for metric in measured:
        row = {name: changes[name][metric] for name in sigmas}
        if not (broken := [name for name, value in row.items() if math.isnan(value)]):
            sensitivities[metric] = row
        elif metric in required:
            fragile[metric] = f"it cannot be measured when {broken[0]} moves by one sigma either way"
    return dataclasses.replace(
        nominal,
        metrics={**nominal.metrics, **dict.fromkeys(fragile, math.nan)},
        sensitivities=sensitivities,
        unmeasured={**nominal.unmeasured, **fragile},
        runs=1 + len(moving) + len(lost),
        log=nominal.log or next((each.log for each in retried if each.log), None),
    )


def draw_shifts(sigmas: Mapping[str, float], count: int, seed: int) -> list[Shifts]:
    """Independent Gaussians. A seed gives the same draws, in sigmas, for every design and corner."""
    names = sorted(sigmas)
    draws = np.random.default_rng(seed % 2**64).standard_normal((count, len(names)))
    return [dict(zip(names, row, strict=True)) for row in (draws * [sigmas[name] for name in names]).tolist()]
