"""Several objectives: the gaps in the front, and the volume that a design would add in each."""

import numpy as np

from trimpot_optimizers.auto.observations import Indices, Mask
from trimpot_optimizers.auto.standings import Standings
from trimpot_optimizers.ranking import nondominated
from trimpot_optimizers.space import Array

_GAPS = 48
_BEYOND = 0.5  # how far past the front's worst values volume still counts, in the front's spans


def front_of(standings: Standings) -> Indices:
    feasible = np.flatnonzero(standings.is_feasible)
    return feasible[np.sort(nondominated(standings.objectives[feasible]))] if len(feasible) else feasible


def dominated(values: Array, front: Array) -> Mask:
    """For each row, whether some point of the front is no worse in any objective."""
    return np.asarray(np.any(np.all(front <= values[:, None], axis=2), axis=1))


def reference_point(standings: Standings, front: Array) -> Array:
    """It keeps to the bounds that the objectives have."""
    data = standings.data
    goals = data.specs.goals
    span = np.maximum(np.ptp(front, axis=0), data.scales[:goals])
    return np.asarray(np.minimum(front.max(axis=0) + _BEYOND * span, data.specs.ceilings))


def gaps(front: Array, reference: Array, near: Array, rng: np.random.Generator) -> Array:
    """Points that nothing dominates anything below, and that cannot rise in any objective and stay so.

    Each starts just below one of the points `near`, and rises in one objective after another.
    """
    count = front.shape[1]
    corners = np.nextafter(near[rng.permutation(max(_GAPS, len(near)))[:_GAPS] % len(near)], -np.inf)
    rows = np.arange(_GAPS)
    for axes in rng.random((_GAPS, count)).argsort(axis=1).T:
        is_below = front < corners[:, None]
        is_below[rows, :, axes] = True
        blocking = np.where(is_below.all(axis=2), front.T[axes], np.inf).min(axis=1, initial=np.inf)
        corners[rows, axes] = np.minimum(blocking, reference[axes])
    return np.unique(corners, axis=0)
