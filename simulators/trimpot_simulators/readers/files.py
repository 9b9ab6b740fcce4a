"""Tells a result file's format by its content, and reads it."""

import os
import re
from pathlib import Path

from trimpot_notation.text import decode
from trimpot_simulators.readers.citi import is_citi, read_citi
from trimpot_simulators.readers.dsdump import is_dsdump, read_dsdump
from trimpot_simulators.readers.hspice_measures import is_hspice, read_hspice
from trimpot_simulators.readers.ltspice_log import is_ltspice, read_ltspice
from trimpot_simulators.readers.mdif import is_mdif, read_mdif
from trimpot_simulators.readers.mds_raw import is_mds_raw, read_mds_raw
from trimpot_simulators.readers.named_values import read_named_values
from trimpot_simulators.readers.results import Results
from trimpot_simulators.readers.spice_raw import is_raw, read_raw
from trimpot_simulators.readers.touchstone import is_touchstone, read_touchstone

MAX_RAW_BYTES = 256_000_000
MAX_TEXT_BYTES = 32_000_000
MAX_LINES = 1_000_000
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")  # in a log that was copied from a terminal
_KNOWN = "Trimpot reads raw, measure, Touchstone, CITI and MDIF files"


class UnknownFormatError(ValueError):
    """The text is not a damaged file of a known format, but something else."""


def read_results(path: Path) -> Results:
    """Raises OSError, or ValueError with the cause for anything but a whole file of a known format."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        data = file.read((size or MAX_RAW_BYTES) + 1) if size <= MAX_RAW_BYTES else b""
    if max(size, len(data)) > MAX_RAW_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_RAW_BYTES:,} bytes; save fewer signals")
    if is_mds_raw(data):
        return Results("ADS raw", plots=read_mds_raw(data))
    if is_raw(data):
        return _read_spice_raw(data)
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(f"the file is not a raw file, and is larger than the limit of {MAX_TEXT_BYTES:,} bytes")
    try:
        text = decode(data)
    except ValueError:
        raise ValueError(f"the file is cut short, or in an unknown binary format; {_KNOWN}") from None
    return _read_text(_COLOUR.sub("", text), path)


def _read_spice_raw(data: bytes) -> Results:
    plots = read_raw(data)
    if not all(len(plot.axis) for plot in plots):
        raise ValueError("the raw file has a plot without points; the run that wrote it did not finish")
    return Results("SPICE raw", plots=plots)


def _read_text(text: str, path: Path) -> Results:
    if not text.strip():
        raise ValueError("the file is empty")
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"the file is longer than the limit of {MAX_LINES:,} lines")
    for is_format, read in _TEXT_FORMATS:
        if is_format(text):
            return read(text)
    if is_touchstone(text, path):
        return read_touchstone(text, path)
    if is_ltspice(text):
        return read_ltspice(text)
    if results := read_named_values(text, path):
        return results
    raise UnknownFormatError(f"the file holds no results in a known format; {_KNOWN}")


# Those that announce themselves.
_TEXT_FORMATS = (
    (is_dsdump, read_dsdump),
    (is_hspice, read_hspice),
    (is_citi, read_citi),
    (is_mdif, read_mdif),
)
