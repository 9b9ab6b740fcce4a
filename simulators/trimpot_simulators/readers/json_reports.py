"""A script's metrics as one JSON object."""

import json
from collections.abc import Mapping

from trimpot_simulators.readers.reports import Report, Reported, to_value

_MAX_DEPTH = 8


def read_json(text: str) -> Report:
    """Raises ValueError."""
    try:
        data = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is cut short or is not JSON: {error.msg.lower()}, line {error.lineno}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    data = data[0] if isinstance(data, list) and len(data) == 1 else data
    if not isinstance(data, dict):
        raise ValueError('it must be one object, like {"gain": 61.2}')
    return Report(flatten(data))


def flatten(data: Mapping[str, object], prefix: str = "", depth: int = 0) -> Reported:
    """Inner names are joined with dots, but those below "metrics" stand alone."""
    values: Reported = {}
    for key, value in data.items():
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            values |= flatten(value, "" if (key, depth) == ("metrics", 0) else f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list | dict):
            values[prefix + key] = "it was reported as several values; report one"
        else:
            values[prefix + key] = to_value(value if isinstance(value, str) else json.dumps(value))
    return values
