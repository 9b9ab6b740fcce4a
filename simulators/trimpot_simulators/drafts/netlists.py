"""Tells which tool a netlist is for, and has that tool's package draft the study."""

import pkgutil
import re
from pathlib import Path

from trimpot_notation.text import read_text
from trimpot_simulators.adapter import SetupError
from trimpot_simulators.drafts.draft import Draft

# Each takes the netlist's absolute path, and gives a `Draft` or raises `SetupError`.
_DRAFTERS = {
    "spice": "trimpot_simulators.ngspice.draft.study:draft_study",
    "ads": "trimpot_simulators.ads.draft:draft_study",
}
_MAX_BYTES = 256_000_000
_SIGNS = {
    "spice": re.compile(r"^[ \t]*\.(?:param|model|subckt|lib|inc|meas|control|end|op|ac|dc|tran)", re.I | re.M),
    "ads": re.compile(r"^[ \t]*(?:Options[ \t]+\w+=|#uselib |\"?\w{1,99}\"?:[ \t]?\"?\w.{0,999}\w=)", re.M),
    "spectre": re.compile(r"^[ \t]*(?:simulator[ \t]+lang[ \t]*=[ \t]*spectre|\w{1,99} \([^()\n]*\) \w)", re.M),
}


def netlist_language(text: str) -> str:
    """The one with most lines that only it could have, or "" if there are none."""
    counts = {language: len(pattern.findall(text)) for language, pattern in _SIGNS.items()}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ""


def draft_study(netlist: Path) -> Draft:
    """Raises `SetupError`."""
    try:
        language = netlist_language(read_text(netlist, _MAX_BYTES, warn_of_guess=False))
    except ValueError as error:
        raise SetupError(str(error)) from None
    if language not in _DRAFTERS:
        cause = "is a Spectre netlist" if language else "is neither a SPICE nor an ADS netlist"
        raise SetupError(f'{netlist} {cause}; for another tool, write a study with kind = "command"')
    draft: Draft = pkgutil.resolve_name(_DRAFTERS[language])(netlist.absolute())
    return draft
