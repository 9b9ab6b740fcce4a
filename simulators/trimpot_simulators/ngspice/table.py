"""The study's `[simulator]` table."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from trimpot_notation.numbers import parse_number
from trimpot_notation.tables import Table, to_number
from trimpot_simulators.expressions import parse_expression
from trimpot_simulators.waveforms.measure import Measure, Positive

MAX_ENTRIES = 1000


class Variation(Table):
    threshold: str | None = None
    param: str | None = None
    sigma: str

    @field_validator("sigma", mode="before")
    @classmethod
    def _as_expression(cls, value: object) -> str:
        if not isinstance(value, str):
            return repr(to_number(value))
        try:
            return repr(parse_number(value))
        except ValueError:
            return parse_expression(value).text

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
