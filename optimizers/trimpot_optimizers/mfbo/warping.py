"""Metrics as the models see them: of order one, true near what matters, and logarithmic far from it."""

from collections.abc import Sequence

import numpy as np

from trimpot_optimizers.evaluations import Evaluations
from trimpot_optimizers.gp import Taming
from trimpot_optimizers.space import Array

_EARLY_ROWS = 32  # later designs crowd round the optimum, and say little about a metric's range
_TAMING = Taming(-5.0, 5.0, 1.0)


def warped_columns(fidelities: Sequence[Evaluations]) -> list[Array]:
    """For each fidelity, the objective and the constraints as asinh(gap / width).

    The gap is to the least objective, or to the bound, so a constraint is still met at or below zero.
    All fidelities share the width, so that warping does not bend the map between them.
    """
    gaps = [_gaps(each) for each in fidelities]
    widths = np.array([[_width(column) for column in each.T] for each in gaps]).max(axis=0)
    return [_TAMING(np.arcsinh(each / np.where(widths > 0, widths, 1.0))) for each in gaps]


def _gaps(evaluations: Evaluations) -> Array:
    least = np.fmin.reduce(evaluations.objectives, initial=np.inf)
    return np.hstack([evaluations.objectives - least, evaluations.constraints])


def _width(gaps: Array) -> float:
    """About the range of evenly spread values, even when most of them are wild."""
    sizes = np.abs(gaps[np.abs(gaps) > 0][:_EARLY_ROWS])
    return max(4 * float(np.quantile(sizes, 0.25, method="lower")), 1e-100) if len(sizes) else 0.0
