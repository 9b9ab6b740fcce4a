"""A bar on a terminal, and a line now and then in a log."""

import threading
import time
from collections.abc import Callable
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

import trimpot
from trimpot_cli.display import Spec
from trimpot_cli.terminal import note, plain, remarks

_BAR_SECONDS = 0.5
_LOG_SECONDS = 5.0

# How much is done, of how much, and a line about it.
Reading = tuple[float, float, str]


class Gauge:
    def __init__(self, read: Callable[[], Reading]) -> None:
        self._read = read
        self._lock = threading.Lock()
        self._next_update = 0.0
        columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=remarks, transient=True, disable=not remarks.is_terminal)
        self._task = self._bar.add_task("", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if remarks.is_terminal:
            self._bar.stop()

    def update(self) -> None:
        with self._lock:
            if time.monotonic() < self._next_update:
                return
            self._next_update = time.monotonic() + (_BAR_SECONDS if remarks.is_terminal else _LOG_SECONDS)
        done, total, line = self._read()
        if remarks.is_terminal:
            self._bar.update(self._task, description=plain(line).plain, completed=done, total=total)
        else:
            note(line)


def session_gauge(session: trimpot.Session) -> Gauge:
    spec, revision = Spec(session.study()), session.status().revision

    def read() -> Reading:
        nonlocal spec, revision
        status = session.status()
        if status.revision != revision:
            spec, revision = Spec(session.study()), status.revision
            note(f"The session has been updated, to revision {revision}.")
        failed = f", {status.failed_trials} failed" if status.failed_trials else ""
        line = f"{status.spent:g}/{status.budget:g}{failed}  {spec.headline(session.closest())}"
        return status.spent, status.budget, line

    return Gauge(read)
