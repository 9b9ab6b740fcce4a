"""A plot's vectors, under the names that SPICE, ADS and network files give them."""

import re
from typing import Any

from numpy.typing import NDArray

from trimpot_simulators.readers.results import Plot

NODE = r"""\s*([^\s(),"'`$;{}\\]+)\s*"""  # a pattern for the name of a node or an element
GROUND = ("v(0)", "v(gnd)")
AXES = ("freq", "frequency", "time")
_SPELLINGS = (
    (re.compile(r"v\((.+)\)"), r"\1"),
    (re.compile(r"i\((.+)\)"), r"\1.i"),
    (re.compile(r"([syz])(\d)(\d)"), r"\1(\2,\3)"),
    (re.compile(r"(portz)(\d+)"), r"\1(\2)"),
)


def find_vector(plot: Plot, name: str) -> NDArray[Any] | None:
    """By its lower-case name: "v(out)" and "out" are one vector, as are "s21" and "s(2,1)"."""
    spellings = [name, f"v({name})"]
    for pattern, other in _SPELLINGS:
        if match := pattern.fullmatch(name):
            spellings.append(name := match.expand(other))
    if name.startswith("freq") and name in AXES:
        spellings += ["freq", "frequency"]
    return next((plot.vectors[each] for each in spellings if each in plot.vectors), None)
