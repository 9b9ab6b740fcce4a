"""Step 2 (section V-B and Fig. 6): inverse design around a chosen design, until others dominate it."""

from dataclasses import dataclass

import numpy as np

from trimpot_optimizers.algorithm import Proposal, State, Stop, Wait
from trimpot_optimizers.history import History
from trimpot_optimizers.inform.buffer import Buffer
from trimpot_optimizers.space import Array
from trimpot_optimizers.study import Spec


@dataclass(frozen=True)
class Task:
    start: Array
    improve: tuple[Spec, ...]  # each with the start's value as its bound
    hold: tuple[Spec, ...]
    first_trial: int
    designs: int  # that its budget pays for


class FineTuningState(State):
    pass


def fine_tune(
    history: History, task: Task, state: FineTuningState, rng: np.random.Generator
) -> Proposal | Wait | Stop:
    return Proposal(task.start + rng.uniform(-0.03, 0.03, len(task.start)), origin="refine sample")


def gains(buffer: Buffer, specs: tuple[Spec, ...]) -> Array:
    """How much better each design is than the start: as a share of the start's value, or of the spread at zero."""
    excesses = buffer.excesses(specs)
    sizes = [abs(spec.bound) or _typical(column) for spec, column in zip(specs, excesses.T, strict=True)]
    shares: Array = -excesses / np.maximum(sizes, 1e-100)
    return shares


def _typical(column: Array) -> float:
    sizes = np.abs(column[np.abs(column) > 0])
    return float(np.median(sizes)) if len(sizes) else 1.0
