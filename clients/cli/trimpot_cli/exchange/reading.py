"""A file of trials, whichever its format."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import trimpot
from trimpot_cli.exchange import csv_reading, json_files
from trimpot_notation.text import read_text

MAX_FILE_BYTES = 128 * 2**20


def read_entries(path: Path, study: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Entries for `Session.add_all`."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise trimpot.Error(f"{path} is a workbook; save its sheet as CSV")
    try:
        text = read_text(path, MAX_FILE_BYTES)
    except ValueError as error:
        raise trimpot.Error(str(error)) from None
    try:
        is_json = path.suffix.lower() == ".json" or re.match(r'\s*(\[\s*)?\{\s*"', text)
        return json_files.read(text) if is_json else csv_reading.read(text, study)
    except ValueError as error:
        raise trimpot.Error(f"{path}: {error}") from None
