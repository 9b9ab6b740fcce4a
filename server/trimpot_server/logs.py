"""The server's log: one line for each event, whose fields are passed as `extra={"fields": …}`."""

import json
import logging
from datetime import UTC, datetime


def configure(level: str, as_json: bool) -> None:
    """To standard error. Other packages say only their warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines() if as_json else _TextLines())
    logging.basicConfig(handlers=[handler], level=max(logging.WARNING, logging.getLevelNamesMapping()[level]))
    logging.getLogger("trimpot_server").setLevel(level)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _time(record), "level": record.levelname.lower(), "message": record.getMessage()}
        line |= getattr(record, "fields", {})
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _TextLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Quoted, so that a caller's text cannot start a line of its own.
        fields = "".join(f" {key}={json.dumps(value)}" for key, value in getattr(record, "fields", {}).items())
        traceback = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return f"{_time(record)} {record.levelname.lower()} {record.getMessage()}{fields}{traceback}"


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
