"""The study's `[simulator]` table."""

from typing import Self

from pydantic import Field, model_validator

from trimpot_notation.tables import Table
from trimpot_simulators.variation import Sigma
from trimpot_simulators.waveforms.measure import Measure, Positive

MAX_ENTRIES = 1000


class Variation(Table):
    threshold: str | None = None
    param: str | None = None
    sigma: Sigma

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if bool(self.threshold) == bool(self.param):
            raise ValueError('give either threshold = "DEVICE" or param = "NAME"')
        return self


class NgspiceTable(Table):
    netlist: str
    executable: str = "ngspice"
    timeout: Positive = 3600.0
    measure: dict[str, Measure] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    variations: dict[str, Variation] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    tail_sigmas: Positive | None = None
