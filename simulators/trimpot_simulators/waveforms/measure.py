"""The entries of a study's `[simulator.measure]` table, and their values on a run's plots."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from trimpot_notation.tables import Number, Table, Texts, suggest
from trimpot_simulators.readers.results import Plot
from trimpot_simulators.waveforms import bands, frequency, stability, transient
from trimpot_simulators.waveforms.curves import Real, window
from trimpot_simulators.waveforms.formulas import parse_formula
from trimpot_simulators.waveforms.signals import GROUND, NODE, find_vector

_SIGNAL = re.compile(rf"{NODE}|\s*v\({NODE}(?:,{NODE})?\)\s*|\s*i\({NODE}\)\s*")
_S_PARAMETER = re.compile(r"s\(\d+,\d+\)")


class Measure(Table):
    kind: str
    output: str | None = None
    input: str | None = None
    source: Texts = ()
    at: Number | None = None
    start: Number | None = Field(None, alias="from")
    stop: Number | None = Field(None, alias="to")
    tolerance: Annotated[Number, Field(gt=0, lt=1)] = 0.01
    analysis: str | None = None
    run: Annotated[int, Field(ge=1)] | None = None

    @field_validator("output", "input")
    @classmethod
    def _is_signal(cls, value: str, info: ValidationInfo) -> str:
        if info.data.get("kind") in bands.REDUCTIONS:
            parse_formula(value)
        elif info.data.get("kind") in KINDS:
            vectors_of(value)
        return value

    @field_validator("at", "start", "stop")
    @classmethod
    def _is_a_time_or_frequency(cls, value: float, info: ValidationInfo) -> float:
        """A formula's axis may be anything, such as a power in dBm."""
        may_be_zero = info.field_name == "start"
        if info.data.get("kind") not in bands.REDUCTIONS and (value < 0 or not (value or may_be_zero)):
            raise ValueError(f"must be greater than {'or equal to ' * may_be_zero}0")
        return value

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind not in KINDS:
            raise ValueError(f"unknown kind {self.kind!r:.60}; {suggest(self.kind, KINDS)}")
        kind = KINDS[self.kind]
        given = {Measure.model_fields[name].alias or name for name in self.model_fields_set}
        takes = [*kind.needs.split(), *kind.takes.split(), "run"]
        if extra := given - {"kind", *takes}:
            raise ValueError(f"{self.kind} takes no {min(extra)!r}; its keys are {', '.join(takes)}")
        if missing := [key for key in kind.needs.split() if key not in given or not getattr(self, key)]:
            raise ValueError(f"{self.kind} needs {missing[0]!r}; add it")
        if self.start is not None and self.stop is not None and self.start >= self.stop:
            raise ValueError("'from' must be below 'to'")
        return self

    @property
    def is_formula(self) -> bool:
        return self.kind in bands.REDUCTIONS

    @property
    def unit(self) -> str:
        return parse_formula(self.output or "").unit if self.is_formula else KINDS[self.kind].unit

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of the vectors that its `output` and `input` use."""
        if self.is_formula:
            return parse_formula(self.output or "").reads
        signals = filter(None, (self.output, self.input))
        return tuple(name for signal in signals for name in vectors_of(signal) if name not in GROUND)


@functools.lru_cache(maxsize=1024)
def vectors_of(signal: str) -> tuple[str, ...]:
    """One vector, or two to subtract: "out" is ("v(out)",), and "v(a,b)" is ("v(a)", "v(b)")."""
    if _S_PARAMETER.fullmatch(name := signal.lower().replace(" ", "")):
        return (name,)
    match = _SIGNAL.fullmatch(signal.lower())
    if match is None:
        raise ValueError(f'{signal!r:.60} is not a signal; write it like "v(out)", "v(p,n)" or "i(vdd)"')
    return (f"i({match[4]})",) if match[4] else tuple(f"v({node})" for node in match.groups() if node)


@dataclass
class Waveforms:
    """One analysis's plot. `terminals` gives the voltage across each supply as a signal."""

    plot: Plot
    terminals: Mapping[str, str] = field(default_factory=dict)
    _responses: dict[tuple[str | None, str | None], frequency.Response] = field(default_factory=dict)

    def measure(self, measure: Measure) -> float:
        """Raises ValueError with the reason when there is no value."""
        if not len(self.plot.axis):
            raise ValueError("the analysis gave no points")
        value = KINDS[measure.kind].compute(self, measure)
        if not math.isfinite(value):
            raise ValueError("the result is not finite")
        return value

    def vector(self, name: str) -> NDArray[Any]:
        if name in GROUND:
            return np.zeros_like(self.plot.axis)
        if (values := find_vector(self.plot, name)) is None:
            raise ValueError(f"the analysis gave no {name}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return values

    def signal(self, text: str | None) -> NDArray[Any]:
        first, *others = map(self.vector, vectors_of(text or ""))
        return first - others[0] if others else first

    def response(self, measure: Measure) -> frequency.Response:
        key = measure.output, measure.input
        if key not in self._responses:
            values = self.signal(measure.output)
            if measure.input:
                stimulus = self.signal(measure.input)
                if not stimulus.all():
                    raise ValueError(f"{measure.input} has no AC signal")
                values = values / stimulus
            self._responses[key] = frequency.Response.of(self.plot.axis, values)
        return self._responses[key]

    def trace(self, measure: Measure, signal: str | None) -> tuple[Real, Real]:
        return window(self.plot.axis, self.signal(signal), measure.start, measure.stop)

    def step_time(self, measure: Measure) -> float:
        if measure.input:
            return transient.edge_time(*self.trace(measure, measure.input))
        return float(self.plot.axis[0]) if measure.start is None else measure.start


def _power(waves: Waveforms, measure: Measure) -> float:
    # SPICE counts a source's current as flowing into its positive terminal.
    each = [-waves.signal(waves.terminals[name]) * waves.signal(f"i({name})") for name in measure.source]
    total = np.sum(each, axis=0)
    if len(total) == 1:
        return float(total[0])
    return transient.average(*window(waves.plot.axis, total, measure.start, measure.stop))


def _noise(waves: Waveforms, measure: Measure) -> float:
    density = waves.vector(KINDS[measure.kind].vector)
    if "^2" in waves.plot.name:
        density = np.sqrt(density)
    return frequency.integrated_noise(waves.plot.axis, density, measure.start, measure.stop)


def _over_band(waves: Waveforms, measure: Measure) -> float:
    values = parse_formula(measure.output or "").evaluate(waves.plot)
    start, stop = (measure.start, measure.stop) if measure.at is None else (measure.at, measure.at)
    return bands.reduce(measure.kind, waves.plot.axis, values, start, stop)


@dataclass(frozen=True)
class Kind:
    analyses: tuple[str, ...]  # the first of these that the netlist has is measured
    unit: str
    needs: str
    takes: str
    compute: Callable[[Waveforms, Measure], float]
    vector: str = ""  # one that it reads, besides the signals that the entry names


_AC, _TRAN, _ANY = ("ac",), ("tran",), ("ac", "dc", "tran", "op")
KINDS = {
    "gain": Kind(_AC, "dB", "output", "input at", lambda w, m: frequency.gain(w.response(m), m.at)),
    "unity_gain_bandwidth": Kind(
        _AC, "Hz", "output", "input", lambda w, m: frequency.unity_gain_bandwidth(w.response(m))
    ),
    "bandwidth": Kind(_AC, "Hz", "output", "input at", lambda w, m: frequency.bandwidth(w.response(m), m.at)),
    "phase_margin": Kind(_AC, "°", "output", "input", lambda w, m: stability.phase_margin(w.response(m))),
    "peaking": Kind(_AC, "dB", "output", "input at", lambda w, m: frequency.peaking(w.response(m), m.at)),
    "ripple": Kind(
        _AC, "dB", "output", "input from to", lambda w, m: frequency.ripple(w.response(m), m.start, m.stop)
    ),
    "overshoot": Kind(_TRAN, "%", "output", "from to", lambda w, m: transient.overshoot(w.trace(m, m.output)[1])),
    "delay": Kind(
        _TRAN, "s", "output", "input from to", lambda w, m: transient.delay(*w.trace(m, m.output), w.step_time(m))
    ),
    "settling": Kind(
        _TRAN,
        "s",
        "output",
        "input from to tolerance",
        lambda w, m: transient.settling(*w.trace(m, m.output), m.tolerance, w.step_time(m)),
    ),
    "power": Kind(("op", "tran"), "W", "source", "from to", _power),
    "output_noise": Kind(("noise",), "V", "", "from to", _noise, "onoise_spectrum"),
    "input_noise": Kind(("noise",), "", "", "from to", _noise, "inoise_spectrum"),
    "max": Kind(_ANY, "", "output", "from to analysis", _over_band),
    "min": Kind(_ANY, "", "output", "from to analysis", _over_band),
    "mean": Kind(_ANY, "", "output", "from to analysis", _over_band),
    "value": Kind(_ANY, "", "output", "at analysis", _over_band),
}
