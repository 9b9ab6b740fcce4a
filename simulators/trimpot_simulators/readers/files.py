"""Tells a result file's format, and reads it."""

from pathlib import Path

from trimpot_notation.text import decode
from trimpot_simulators.readers.measure_log import read_measure_log
from trimpot_simulators.readers.results import Results
from trimpot_simulators.readers.spice_raw import read_raw


def read_results(path: Path) -> Results:
    """Raises ValueError with the cause, for anything but a whole file of a known format."""
    data = path.read_bytes()
    if data.lstrip().startswith(b"Title:"):
        return Results("SPICE raw", plots=read_raw(data))
    return Results("ngspice log", read_measure_log(decode(data)))
