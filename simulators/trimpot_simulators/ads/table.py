"""The study's `[simulator]` table."""

from pydantic import Field

from trimpot_notation.tables import Table
from trimpot_simulators.ads.installation import SIMULATOR
from trimpot_simulators.value_variations import ValueVariation
from trimpot_simulators.waveforms.measure import Measure, Positive

_MAX_ENTRIES = 1000


class AdsTable(Table):
    netlist: str
    executable: str = SIMULATOR
    timeout: Positive = 3600.0
    measure: dict[str, Measure] = Field(default_factory=dict, max_length=_MAX_ENTRIES)
    variations: dict[str, ValueVariation] = Field(default_factory=dict, max_length=_MAX_ENTRIES)
    tail_sigmas: Positive | None = None
