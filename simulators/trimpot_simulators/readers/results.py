"""What a result file holds, whichever tool wrote it."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_PLOTS = 10_000
MAX_VECTORS = 1_000_000


@dataclass(frozen=True)
class Plot:
    """The vectors of one analysis, by lower-case name, like "v(out)" or "s(2,1)". The first is the sweep's axis."""

    name: str
    vectors: Mapping[str, NDArray[Any]]

    @functools.cached_property
    def axis(self) -> NDArray[np.float64]:
        return np.asarray(next(iter(self.vectors.values())).real)


@dataclass(frozen=True)
class Results:
    format: str  # for people, like "SPICE raw"
    measures: Mapping[str, float] = field(default_factory=dict)  # NaN where one failed
    plots: Sequence[Plot] = ()
    steps: Sequence[Mapping[str, float]] = ()  # a stepped run's parameters and measures, in place of `measures`
    unclear: Mapping[str, str] = field(default_factory=dict)  # why each is neither a number nor a failure

    @classmethod
    def of_steps(cls, format: str, steps: Sequence[Mapping[str, float]]) -> "Results":
        """A run of one step is an ordinary one."""
        return cls(format, steps[0]) if len(steps) == 1 else cls(format, steps=steps)


def check_size(plots: int, vectors: int) -> None:
    """For plots and their vectors, or steps and their measurements, before they are built."""
    if plots > MAX_PLOTS or vectors > MAX_VECTORS:
        raise ValueError(f"the file is over the limit of {MAX_PLOTS:,} plots or steps, or {MAX_VECTORS:,} results")


def finite_or_nan(value: float) -> float:
    return value if math.isfinite(value) else math.nan
