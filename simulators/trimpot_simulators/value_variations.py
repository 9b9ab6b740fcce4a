"""Variations for a tool that only takes values: each shifts one of a job's values, or makes a new one around 0."""

import functools
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence

from trimpot_notation.tables import Table, suggest
from trimpot_simulators.adapter import Job, Outcome, Setup, SetupError, Value, blame
from trimpot_simulators.expressions import parse_expression
from trimpot_simulators.variation import Shifts, Sigma, draw_shifts, through_tails, with_sensitivities

Run = Callable[[str, Mapping[str, Value]], Outcome]  # one solve, from a label and every value

_NO_VARIATIONS = 'simulator.variations: yield needs some; add, say, r1 = { param = "r1", sigma = "0.01 * r1" }'


class ValueVariation(Table):
    param: str
    sigma: Sigma


class ValueVariations:
    """Gives an adapter its `simulate` and `monte_carlo`, from a function that runs the tool once."""

    def __init__(
        self, variations: Mapping[str, ValueVariation], tail_sigmas: float | None, setup: Setup, run: Run
    ) -> None:
        if setup.needs_sensitivities and not variations:
            raise SetupError(_NO_VARIATIONS)
        self._variations, self._tail_sigmas, self._setup, self._run = variations, tail_sigmas, setup, run
        self._sigmas = {name: parse_expression(each.sigma) for name, each in variations.items()}
        groups = [*setup.corners.values(), *setup.settings.values()]
        given = {*setup.variables, *(key for group in groups for key in group)}
        self.offsets: dict[str, Value] = {
            each.param: 0.0 for each in variations.values() if each.param not in given
        }
        texts = {name for name, _, value in setup.listed_values() if isinstance(value, str)}
        for name, variation in variations.items():
            with blame(f"simulator.variations.{name}"):
                self._check(variation, given, texts)

    def values_of(self, job: Job) -> dict[str, Value]:
        return {**self.offsets, **job.settings, **job.corner, **job.params}

    def simulate(self, job: Job) -> Outcome:
        values = self.values_of(job)
        if not job.needs_sensitivities:
            return self._run(job.label, values)
        try:
            sigmas = self._evaluate(values)
        except ValueError as error:
            return Outcome(failure=str(error), runs=0)
        solve = functools.partial(self._solve, job.label, values)
        linear = with_sensitivities(solve, sigmas, self._setup.metrics)
        distance = self._tail_sigmas
        return through_tails(linear, solve, sigmas, self._setup.bounded, distance) if distance else linear

    def monte_carlo(self, job: Job, count: int, seed: int) -> list[Outcome]:
        values = self.values_of(job)
        try:
            sigmas = self._evaluate(values)
        except ValueError as error:
            return [Outcome(failure=str(error), runs=0)] * count
        return self._solve(job.label, values, draw_shifts(sigmas, count, seed))

    def _check(self, variation: ValueVariation, given: set[str], texts: set[str]) -> None:
        if variation.param in texts:
            raise ValueError(f"{variation.param} is text, which cannot be shifted; name a number")
        numbers = {name.lower(): name for name in sorted(given - texts)}
        if variation.param not in given and variation.param.lower() in numbers:
            raise ValueError(f"there is no {variation.param!r}; {suggest(variation.param, given)}")
        for name in parse_expression(variation.sigma).names:
            if name not in numbers:
                raise ValueError(f"sigma: the study has no number {name!r}; {suggest(name, numbers.values())}")

    def _evaluate(self, values: Mapping[str, Value]) -> dict[str, float]:
        if not self._variations:
            raise SetupError(_NO_VARIATIONS)
        # An expression's names come in lower case, and a name that is spelt so goes first.
        lookup = functools.partial(_number, ChainMap(dict(values), {k.lower(): v for k, v in values.items()}))
        sigmas = {}
        for name, sigma in self._sigmas.items():
            try:
                _number(values, self._variations[name].param)
                sigmas[name] = sigma.evaluate(lookup)
                if sigmas[name] < 0:
                    raise ValueError("sigma must not be negative")
            except ValueError as error:
                raise ValueError(f"simulator.variations.{name}: {error}") from None
        return sigmas

    def _solve(self, label: str, values: Mapping[str, Value], solves: Sequence[Shifts]) -> list[Outcome]:
        outcomes = []
        for shifts in solves:
            shifted = dict(values)
            for name, shift in shifts.items():
                param = self._variations[name].param
                shifted[param] = _number(shifted, param) + shift
            outcomes.append(self._run(label, shifted))
            if outcomes[-1].failure and not shifts:
                break
        return outcomes


def _number(values: Mapping[str, Value], name: str) -> float:
    value = values.get(name, "")
    if isinstance(value, str):
        raise ValueError(f"{name} has no number at this corner and fidelity")
    return value
