"""Watches processes that a test has started."""

import os
from pathlib import Path

from tests.servers import wait_until


def wait_for_pid(path):
    return int(wait_until(lambda: path.exists() and path.read_text().strip()))


def has_ended(pid):
    """A zombie has: in a container, nothing may reap an orphan."""
    try:
        os.kill(pid, 0)
        return Path("/proc/self").exists() and Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except (ProcessLookupError, FileNotFoundError):
        return True
