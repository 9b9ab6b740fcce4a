"""What a result file holds, whichever tool wrote it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
