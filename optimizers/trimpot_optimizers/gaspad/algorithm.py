"""The steps of section III-C."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trimpot_optimizers import ranking
from trimpot_optimizers.algorithm import Algorithm, Proposal, State, Stop, Wait
from trimpot_optimizers.evaluations import Evaluations
from trimpot_optimizers.failures import FailureModel, fit_failures
from trimpot_optimizers.gaspad.evolution import breed
from trimpot_optimizers.gaspad.options import GaspadOptions
from trimpot_optimizers.gaspad.surrogate import Fit, Surrogate
from trimpot_optimizers.history import History
from trimpot_optimizers.sampling import latin_hypercube
from trimpot_optimizers.space import Array
from trimpot_optimizers.study import Study

_SAFE_CHANCE = 0.7


class GaspadState(State):
    began: int | None = None  # the number of results when the evolution began
    fits: dict[int, Fit] = Field(default_factory=dict)  # by column: the objective, then the constraints
    failure_hyper: list[float] = Field(default_factory=list)
    failures_fitted: int = 0  # the number of results at that fit


class Gaspad(Algorithm[GaspadOptions, GaspadState]):
    options_type, state_type = GaspadOptions, GaspadState

    @staticmethod
    def objection(study: Study) -> str:
        return "takes one objective" if len(study.objectives) > 1 else ""

    def propose(self, history: History, state: GaspadState, rng: np.random.Generator) -> Proposal | Wait | Stop:
        options, database = self.options, history.evaluations()
        asked = len(database) + sum(t.fidelity == self.study.last_fidelity for t in history.open_trials.values())
        designs = asked + int(history.remaining_budget / self.study.fidelities[-1].cost)

        # Step 2: the Latin hypercube.
        if sample := self._sample(database, asked, options.sample_size(history.space.dimension, designs), rng):
            return sample

        # Step 3: the stopping criterion.
        order = database.best_first()
        if state.began is None:
            state.began = asked
        if options.stall and len(database) - max(order[0] + 1, state.began) >= options.stall:
            return Stop(f"the last {options.stall} designs brought no improvement")

        # Steps 4 and 5: the λ best designs, and their children.
        size = options.population_size(designs)
        parents = database.x[order[:size]]
        children = breed(history.space, parents, size, options.scaling_factor, options.crossover_rate, rng)

        # Steps 6 and 7: the surrogates, and prescreening.
        ranked = children[self._prescreen(history, state, children)]

        # Step 8: the estimated best child is simulated.
        return Proposal(next((child for child in ranked if history.is_new(child)), ranked[0]), origin="evolution")

    def _sample(
        self, database: Evaluations, asked: int, size: int, rng: np.random.Generator
    ) -> Proposal | Wait | None:
        """Goes on beyond α designs while there is nothing to evolve from."""
        dimension = self.study.space.dimension
        if asked < size:
            return Proposal(latin_hypercube(size, dimension, self.study.seed)[asked], origin="sample")
        are_too_few = len(database) < max(size // 2, 3)
        if are_too_few and asked >= 2 * size:
            return Wait()
        if are_too_few or np.isnan(_columns(database)).all():
            return Proposal(rng.random(dimension), origin="sample")
        return None

    def _prescreen(self, history: History, state: GaspadState, children: Array) -> NDArray[np.int_]:
        """The children's numbers, best first, by the ranking rules of section III-B."""
        database, features = history.evaluations(), history.space.features
        x, points, pending = features(database.x), features(children), features(history.pending(-1))
        median, size = np.median(points, axis=0), self.options.training_size(history.space.dimension)
        predicted = np.zeros((len(children), _columns(database).shape[1]))
        for column, values in enumerate(_columns(database).T):
            known = ~np.isnan(values)
            if not known.any():
                continue
            model = Surrogate(x[known], values[known], median, size, state.fits.get(column, Fit()))
            state.fits[column] = model.fit
            omega = self.options.exploration
            predicted[:, column] = (
                model.mean(points) if column else model.lower_confidence_bound(points, omega, pending)
            )
        levels = ranking.rank(predicted[:, :1], predicted[:, 1:])
        return np.lexsort([levels, _is_risky(x, database.measured, points, state)])


def _columns(database: Evaluations) -> Array:
    return np.hstack([database.objectives, database.constraints])


def _is_risky(x: Array, measured: NDArray[np.bool_], points: Array, state: GaspadState) -> NDArray[np.bool_]:
    if measured.all():
        return np.zeros(len(points), dtype=bool)
    if len(x) >= 1.2 * state.failures_fitted:
        state.failure_hyper = [round(each, 3) for each in fit_failures(x, measured, state.failure_hyper)]
        state.failures_fitted = len(x)
    chance = np.exp(FailureModel(x, measured, state.failure_hyper).log_success(points))
    return np.less(chance, min(_SAFE_CHANCE, np.quantile(chance, 0.75)))
