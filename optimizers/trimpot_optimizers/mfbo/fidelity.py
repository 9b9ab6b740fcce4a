"""The fidelity selection criterion (section 3.4)."""

from collections.abc import Sequence

import numpy as np

from trimpot_optimizers.history import History
from trimpot_optimizers.mfbo.levels import Level
from trimpot_optimizers.space import Array


def select_fidelity(history: History, levels: Sequence[Level], x: Array, threshold: float) -> int:
    """The lowest fidelity whose model has something to learn at `x`."""
    point, last = history.space.features(x[None]), len(levels) - 1
    if _is_overdue(history):
        return last
    for fidelity, level in enumerate(levels[:last]):
        # While no design has given anything, the search for one that does may as well be cheap.
        if history.is_new(x, fidelity) and not (levels[last].models and is_certain(level, point, threshold)):
            return fidelity
    return last


def is_certain(level: Level, point: Array, threshold: float) -> bool:
    """Eq. 12 on standardized outputs; without constraints it is eq. 11."""
    variances = [
        model.predict(point)[1][0] ** 2 / spread
        for model in level.models.values()
        if (spread := np.var(model.values)) > 0
    ]
    return bool(max(variances, default=0.0) < max(len(level.models), 1) * threshold)


def _is_overdue(history: History) -> bool:
    """Whether cheap trials have cost as much as a trial at the last fidelity since there was one."""
    study, spent = history.study, 0.0
    for trial_id in range(len(history.trials), 0, -1):
        trial = history.trials[trial_id]
        if trial.fidelity == study.last_fidelity:
            break
        spent += trial.cost
    return spent >= study.fidelities[-1].cost
