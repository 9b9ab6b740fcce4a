"""The next design for several objectives: the one that is expected to add most volume in some gap of the front."""

import numpy as np

from trimpot_optimizers import gp
from trimpot_optimizers.auto import fronts
from trimpot_optimizers.auto.acquisition import Acquisition
from trimpot_optimizers.auto.climbing import Box, best_first
from trimpot_optimizers.auto.observations import Indices
from trimpot_optimizers.auto.outlook import Outlook
from trimpot_optimizers.auto.region import Region, follow_front
from trimpot_optimizers.space import Array

_FAR_SHARE = 0.2  # of the asks look at the whole cube, for parts of the front that lie apart
_PARENTS = 12
_SCATTERED = 144


def spread(outlook: Outlook, region: Region, rng: np.random.Generator) -> tuple[Acquisition, Array]:
    """And its candidates, best first. Adapts the region's radius."""
    data, expected = outlook.data, outlook.expected
    members = fronts.front_of(outlook.standings)
    follow_front(region, data, members)
    parents = rng.permutation(_well_modelled(outlook, members))[:_PARENTS]
    radius = 1.0 if rng.random() < _FAR_SHARE else region.radius
    boxes = [Box.around(data, parent, radius) for parent in parents]
    scattered = np.array([box.scatter(rng, _SCATTERED // len(boxes)) for box in boxes])

    front = expected.objectives[fronts.front_of(expected)]
    gaps = fronts.gaps(front, fronts.reference_point(expected, front), expected.objectives[parents], rng)
    scores = _scores(outlook, np.concatenate(scattered), gaps)
    parent, child, gap = np.unravel_index(scores.argmax(), (*scattered.shape[:2], len(gaps)))
    acquisition = outlook.acquisition(scattered[parent, child], data.specs.levels(gaps[gap]))
    return acquisition, best_first(acquisition, boxes[parent], scattered[parent], rng)


def _well_modelled(outlook: Outlook, members: Indices) -> Indices:
    """At the edge of the training designs, doubt would pass for promise."""
    window = outlook.window
    near = window.designs[np.isin(window.designs, members)]
    inner = len(near) * window.size // (2 * len(outlook.data.design))
    return near[: max(inner, _PARENTS)] if len(near) else members


def _scores(outlook: Outlook, points: Array, gaps: Array) -> Array:
    """(points, gaps). Volumes are in the objectives' own units, so that gaps can be compared."""
    data = outlook.data
    feasibility = outlook.acquisition(data.points[outlook.window.centre], data.specs.bounds)
    features = data.cube.features(points)
    forecast = outlook.surrogate.predict(features, feasibility.sources)
    goals, warp = gaps.shape[1], outlook.surrogate.warp[: gaps.shape[1]]
    worst = forecast.mean.argmax(axis=1, keepdims=True)
    mean, deviation = (
        np.take_along_axis(each, worst, 1)[..., :goals] for each in (forecast.mean, forecast.deviation)
    )
    gains = warp.log_drop(warp(gaps), gp.log_expected_improvement(mean, deviation, warp(gaps))[0])[0]
    return np.asarray(gains.sum(axis=2) + feasibility.of(features, forecast)[:, None])
