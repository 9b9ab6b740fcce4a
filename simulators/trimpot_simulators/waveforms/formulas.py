"""Expressions over a plot's vectors, such as "dB(S(2,1))" or "v(out) * i(vdd)". Parsed, and never run as code."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimpot_notation.numbers import parse_number
from trimpot_simulators.expressions import MAX_LENGTH, Computation, compile_words
from trimpot_simulators.readers.results import Plot
from trimpot_simulators.waveforms import networks
from trimpot_simulators.waveforms.curves import Real
from trimpot_simulators.waveforms.signals import GROUND, NODE, find_vector

_SMALLEST = 1e-30  # a perfect match is -600 dB, not unmeasured
_TOKEN = re.compile(
    rf"(?P<signal>[vV]\({NODE}(?:,{NODE})?\)|[iI]\({NODE}\))"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?: *[^\W\d_]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)(?P<index>\s*(?:\(\s*\d+\s*(?:,\s*\d+\s*)?\)|\[\s*\d+\s*(?:,\s*\d+\s*)?\]|\(\s*[sS]\s*\)))?"
    r"|(?P<sign>\*\*|[-+*/^(),\s])|."
)
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")
_CONSTANTS = {"pi": math.pi, "j": 1j}
_UNITS = {"db": "dB", "dbm": "dBm", "phase": "°", "max_gain": "dB"}


def _real(values: Any) -> Real:
    if np.iscomplexobj(values) and np.any(np.nan_to_num(np.imag(values))):
        raise ValueError("it is complex; take its dB(), mag(), phase(), real() or imag()")
    return np.asarray(np.real(values), dtype=float)


def _decibels(values: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(values), _SMALLEST))


def _unwrap(degrees: Any) -> Any:
    return np.unwrap(np.atleast_1d(_real(degrees)), period=360)


_TWO_PORT = {
    "stab_fact": networks.rollett_k,
    "stab_meas": networks.stability_measure,
    "mu": networks.mu_load,
    "mu_prime": networks.mu_source,
    "max_gain": networks.max_gain,
}
# numpy's own functions would take a second argument as the array to overwrite.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "db": _decibels,
    "dbm": lambda volts, z=50.0: _decibels(volts) + 10 * np.log10(np.real(1 / z) / 2) + 30,  # of a peak voltage
    "mag": abs,
    "abs": abs,
    "phase": lambda x: np.angle(x, deg=True),
    "unwrap": _unwrap,
    "real": np.real,
    "imag": np.imag,
    "conj": lambda x: np.conj(x),
    "sqrt": np.emath.sqrt,
    "exp": lambda x: np.exp(x),
    "ln": np.emath.log,
    "log10": np.emath.log10,
    "pow": np.emath.power,
    "max": lambda x: _real(x).max(),
    "min": lambda x: _real(x).min(),
    "mean": lambda x: np.mean(x),
    "vswr": lambda s: (1 + np.abs(s)) / np.maximum(1 - np.abs(s), _SMALLEST),
    "zin": lambda s, z=50.0: (np.conj(z) + s * z) / (1 - s),  # of power waves
    **_TWO_PORT,
}


@dataclass(frozen=True)
class Formula:
    text: str
    unit: str  # where its outermost function tells
    _names: tuple[str, ...]
    _compute: Computation

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of its vectors, in lower case."""
        return tuple(name for name in self._names if name not in _CONSTANTS)

    def evaluate(self, plot: Plot) -> Real:
        """A value for each point of the plot, or a single one. Raises ValueError."""

        def lookup(position: str) -> Any:
            name = self._names[int(position)]
            values = _CONSTANTS.get(name) or read_vector(plot, name)
            if values is None:
                raise ValueError(f"the analysis gave no {name}")
            return values

        try:
            with np.errstate(all="ignore"):
                return _real(self._compute(lookup))
        except (ArithmeticError, ValueError) as error:
            raise ValueError(f"{self.text}: {error}") from None


def read_vector(plot: Plot, name: str) -> NDArray[Any] | None:
    """Also "portz[1]", the vector "portz(1)", and "vout[1]", one point or harmonic of "vout"."""
    values = find_vector(plot, name.replace("[", "(").replace("]", ")"))
    if values is None and (element := _ELEMENT.fullmatch(name)):
        whole, index = find_vector(plot, element[1]), int(element[2])
        return None if whole is None or index >= len(whole) else np.asarray(whole[index])
    return values


@functools.lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """Raises ValueError."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    names: dict[str, str] = {}

    def vector(name: str) -> str:
        return "0.0" if name in GROUND else names.setdefault(name, f"_{len(names)}")

    compute = compile_words([_word(token, vector) for token in _TOKEN.finditer(text)], _FUNCTIONS)
    if compute is None or not _has_right_arguments(compute):
        raise ValueError(f'{text!r} is not an expression that can be measured; write it like "dB(S(2,1))"')
    return Formula(text, _unit(text.lower().strip()), tuple(names), compute)


def _word(token: re.Match[str], vector: Callable[[str], str]) -> str:
    if token["signal"]:
        plus, minus, element = (node and node.lower() for node in token.group(2, 3, 4))
        if element:
            return vector(f"i({element})")
        return f"({vector(f'v({plus})')} - {vector(f'v({minus or 0})')})"
    if token["number"]:
        return repr(parse_number(token["number"]))
    if token["sign"]:
        return token["sign"].strip().replace("^", "**")
    if not token["name"]:
        raise ValueError(f"{token.string!r} has {token[0]!r}; use signals, numbers, + - * / ^ and functions")
    name, index = token["name"].lower(), "".join((token["index"] or "").lower().split())
    if name in _TWO_PORT and index == "(s)":
        return f"_{name}({', '.join(vector(f's({i},{j})') for i in '12' for j in '12')})"
    if index == "(s)" or (name in _FUNCTIONS and index.startswith("(")):
        return f"_{name}" + re.sub(r"\d+|s", lambda m: vector("s") if m[0] == "s" else f"{int(m[0])}.0", index)
    is_call = not index and token.string[token.end() :].lstrip().startswith("(")
    return f"_{name}" if is_call else vector(name + index)


def _has_right_arguments(compute: Computation) -> bool:
    try:
        with np.errstate(all="ignore"):
            compute(lambda name: np.array([0.5]))
    except TypeError:
        return False
    except (ArithmeticError, ValueError):  # these values may be to blame
        pass
    return True


def _unit(text: str) -> str:
    while (simpler := re.sub(r"\([^()]*\)", "#", text)) != text:
        text = simpler
    return _UNITS.get(text.removesuffix("#"), "") if text.endswith("#") else ""
