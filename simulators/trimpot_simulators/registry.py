"""The kinds of simulator that a study can name."""

from collections.abc import Callable

from trimpot_notation.tables import suggest
from trimpot_simulators.adapter import Setup, SetupError, Simulator
from trimpot_simulators.ngspice.simulator import Ngspice

_KINDS: dict[str, Callable[[Setup], Simulator]] = {
    "ngspice": Ngspice,
}


def open_simulator(kind: str, setup: Setup) -> Simulator:
    """Raises `SetupError` when the study and the user's files do not fit."""
    if kind not in _KINDS:
        mend = suggest(kind, _KINDS)
        if not all(known in mend for known in _KINDS):
            mend += f" The kinds are {', '.join(_KINDS)}"
        raise SetupError(f"simulator.kind: unknown kind {kind!r:.60}; {mend}")
    return _KINDS[kind](setup)
