"""The `name = value` results in a SPICE log."""

import math
import re

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf)"
_RESULT = re.compile(
    r"^[ \t]*(?:(?P<name>[^\s=]{1,200})[ \t]*=[ \t]*"
    rf"(?:failed|(?P<real>{_NUMBER})(?:,[ \t]*(?P<imaginary>{_NUMBER}))?)"
    r"(?:[ \t]+\w+[ \t]*=.*)?"  # at=, from=, targ=
    r"|\.?meas(?:ure)? +\w+ +(?P<failed>\S+) .*failed!)[ \t]*\n",
    re.MULTILINE,
)


def read_measure_log(text: str) -> dict[str, float]:
    """By lower-case name, the last of each. One that failed, or is not a finite real number, is NaN."""
    results = {}
    for name, real, imaginary, failed in _RESULT.findall(text.lower()):
        value = float(real) if real and not float(imaginary or 0) else math.nan
        results[name or failed] = value if math.isfinite(value) else math.nan
    return results
