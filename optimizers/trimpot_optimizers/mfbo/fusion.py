"""The multi-fidelity model of one metric (sections 3.1 and 3.2).

    low = train(x_low, y_low, below=None)
    high = train(x_high, y_high, below=low)  # which can lie below a third fidelity in turn
    mean, deviation = high.predict(points)

Values should be of order one, as `warping` leaves them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from trimpot_optimizers import gp
from trimpot_optimizers.mfbo.kernel import FusionKernel
from trimpot_optimizers.space import Array

_DRAWS = 12
_PRIOR_SIGMA = 0.1  # counts as one more residual, so that a few values that agree do not make a model certain
_LEAST_FOR_SLOPE = 6  # rows; with fewer, ρ is 1


def _stratified_normal(count: int) -> Array:
    """One draw from each of `count` equally likely slices. Fixed draws keep eq. 10 smooth in x."""
    draws: Array = ndtri((np.arange(count) + 0.5) / count)
    return draws / float(draws.std())


_NORMAL = _stratified_normal(_DRAWS)


@dataclass(frozen=True)
class Plain:
    """The lowest fidelity: a Gaussian process on x (eq. 2 to 4)."""

    values: Array  # those it was trained on
    posterior: gp.Posterior
    hyper: list[float]
    sigma: float  # in place of the posterior's own, which shrinks with every believed row

    def mean(self, points: Array) -> Array:
        return self.posterior.mean(points)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, deviation = self.posterior.predict(points)
        return mean, deviation * (self.sigma / self.posterior.sigma)

    def predict_with_gradients(self, points: Array) -> gp.Prediction:
        at, stretch = self.posterior.predict_with_gradients(points), self.sigma / self.posterior.sigma
        return gp.Prediction(at.mean, stretch * at.deviation, at.mean_gradient, stretch * at.deviation_gradient)

    def believing(self, points: Array) -> "Plain":
        """As if the points had given what it predicts: the same mean, and no doubt left there."""
        return replace(self, posterior=self.posterior.appended(points, self.mean(points)))


@dataclass(frozen=True)
class Fused:
    """f_h = ρ·f_l + z(f_l, x) + δ(x): eq. 8, around the line of eq. 7. The posterior is that of f_h − f_l."""

    below: "Model"
    values: Array
    posterior: gp.Posterior
    hyper: list[float]
    sigma: float

    def mean(self, points: Array) -> Array:
        """At the mean of f_l, which is how a higher fidelity's training rows see this one."""
        low = self.below.mean(points)
        return low + self.posterior.mean(*self._inputs(points, low))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the deviation of eq. 10, over draws of f_l."""
        means, deviations = self._at_draws(points)
        return means.mean(axis=1), np.sqrt(means.var(axis=1) + (deviations**2).mean(axis=1))

    def inherited_share(self, points: Array) -> Array:
        """The part of the variance that would go if f_l were known."""
        means, deviations = self._at_draws(points)
        share: Array = means.var(axis=1) / (means.var(axis=1) + (deviations**2).mean(axis=1))
        return share

    def predict_with_gradients(self, points: Array) -> gp.Prediction:
        low = self.below.predict_with_gradients(points)
        draws = low.mean[:, None] + low.deviation[:, None] * _NORMAL
        draw_gradients = low.mean_gradient[:, None] + low.deviation_gradient[:, None] * _NORMAL[:, None]
        rows, basis = self._inputs(points.repeat(_DRAWS, axis=0), draws.ravel())
        basis_gradient = None if basis is None else np.eye(rows.shape[1])[None, -1:].repeat(len(rows), axis=0)
        at = self.posterior.predict_with_gradients(rows, basis, basis_gradient)

        def by_x(by_row: Array) -> Array:
            by_row = by_row.reshape(len(points), _DRAWS, -1)
            return by_row[..., :-1] + by_row[..., -1:] / _span(self.below) * draw_gradients

        stretch = self.sigma / self.posterior.sigma
        means, mean_gradients = draws + at.mean.reshape(draws.shape), draw_gradients + by_x(at.mean_gradient)
        deviations = stretch * at.deviation.reshape(draws.shape)
        gaps = means - means.mean(axis=1, keepdims=True)
        deviation = np.sqrt((gaps**2 + deviations**2).mean(axis=1))
        pull = gaps[..., None] * mean_gradients + stretch * deviations[..., None] * by_x(at.deviation_gradient)
        deviation_gradient = pull.mean(axis=1) / deviation[:, None]
        return gp.Prediction(means.mean(axis=1), deviation, mean_gradients.mean(axis=1), deviation_gradient)

    def believing(self, points: Array) -> "Fused":
        rows, basis = self._inputs(points, self.below.mean(points))
        return replace(self, posterior=self.posterior.appended(rows, self.posterior.mean(rows, basis), basis))

    def _at_draws(self, points: Array) -> tuple[Array, Array]:
        mean, deviation = self.below.predict(points)
        draws = mean[:, None] + deviation[:, None] * _NORMAL
        means, deviations = self.posterior.predict(*self._inputs(points.repeat(_DRAWS, axis=0), draws.ravel()))
        stretch = self.sigma / self.posterior.sigma
        return draws + means.reshape(draws.shape), stretch * deviations.reshape(draws.shape)

    def _inputs(self, points: Array, low: Array) -> tuple[Array, Array | None]:
        return _fusion_inputs(self.below, points, low, len(self.values))


Model = Plain | Fused


def train(x: Array, y: Array, below: Model | None, start: Sequence[float] = (), iterations: int = 50) -> Model:
    """Eq. 3, from the hyperparameters `start`; no iterations keep them, if they are of this kind of model."""
    if below is None:
        return Plain(y, *_fitted(gp.SquaredExponential(x.shape[1]), x, y, None, start, iterations))
    low = below.mean(x)
    rows, basis = _fusion_inputs(below, x, low, len(y))
    return Fused(below, y, *_fitted(FusionKernel(x.shape[1]), rows, y - low, basis, start, iterations))


def _fitted(
    kernel: gp.Kernel, x: Array, y: Array, basis: Array | None, start: Sequence[float], iterations: int
) -> tuple[gp.Posterior, list[float], float]:
    process, hyper = gp.Process(kernel, learns_noise=True), list(start)
    if len(start) != len(process.prior.centre):
        hyper = gp.fit(process, x, y, basis)
    elif iterations:
        hyper = gp.fit(process, x, y, basis, start=start, iterations=iterations)
    hyper = [round(each, 3) for each in hyper]  # they are stored with every ask
    posterior = gp.condition(process, hyper, x, y, basis)
    freedom = len(y) - len(posterior.beta) + 1
    prior = _PRIOR_SIGMA**2 / kernel.variance(posterior.theta)
    return posterior, hyper, math.sqrt((len(y) * posterior.sigma**2 + prior) / freedom)


def _fusion_inputs(below: Model, points: Array, low: Array, count: int) -> tuple[Array, Array | None]:
    """The kernel's rows, with f_l about as wide as the cube, and the trend's column."""
    rows = np.column_stack([points, low / _span(below)])
    return rows, rows[:, -1:] if count >= _LEAST_FOR_SLOPE else None


def _span(model: Model) -> float:
    return max(float(np.ptp(model.values)), _PRIOR_SIGMA)
