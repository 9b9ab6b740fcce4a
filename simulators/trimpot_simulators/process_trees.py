"""Ends a process with all that it started. Run as a script, it is the watchdog, so it imports nothing of ours.

A tree is named by its leader, which must have been started in a session of its own.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Iterable

GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.005
_MAX_KILL_ROUNDS = 20

_Member = tuple[int, bytes]  # an id and a start time: ids alone are used again


def end_trees(leaders: Collection[int]) -> None:
    """Asks first, so that a tool can return its licence and `srun` can cancel its job."""
    if not leaders:
        return
    if sys.platform == "win32":
        for leader in leaders:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
        return
    members = _living(leaders, set())
    _send(members, signal.SIGTERM)
    deadline = time.monotonic() + GRACE_SECONDS
    while members and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        members = _living(leaders, members)
    for _ in range(_MAX_KILL_ROUNDS):  # one may fork between the look and the signal
        if not members:
            break
        _send(members, signal.SIGKILL)
        time.sleep(_POLL_SECONDS)
        members = _living(leaders, members)


def _send(members: Iterable[_Member], number: int) -> None:
    for pid, _ in members:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)


def _living(leaders: Collection[int], known: set[_Member]) -> set[_Member]:
    """The leaders' sessions and their descendants. A group would miss what `timeout` or `mpirun` starts."""
    processes = _processes()
    if os.getpid() not in processes:
        return {(-leader, b"") for leader in leaders if _has_group(leader)}
    members: dict[int, bytes] = {}
    while new := {
        pid: start
        for pid, (parent, session, start) in processes.items()
        if pid not in members and (session in leaders or parent in members or (pid, start) in known)
    }:
        members |= new
    return set(members.items())


def _processes() -> dict[int, tuple[int, int, bytes]]:
    """The parent, session and start time of each one that runs. Empty without Linux's /proc."""
    processes = {}
    for name in filter(str.isdecimal, os.listdir("/proc") if sys.platform == "linux" else ()):  # noqa: PTH208
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", 0) as file:  # noqa: PTH123
            fields = file.read().rpartition(b") ")[2].split()
            if fields[0] != b"Z":
                processes[int(name)] = int(fields[1]), int(fields[3]), fields[19]
    return processes


def _has_group(leader: int) -> bool:
    try:
        os.killpg(leader, 0)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _watch() -> None:
    """Reads `+id` and `-id`. The input ends when the worker does, however it dies."""
    leaders: set[int] = set()
    for line in sys.stdin.buffer:
        (leaders.add if line.startswith(b"+") else leaders.discard)(int(line[1:]))
    end_trees(leaders)


if __name__ == "__main__":
    _watch()
