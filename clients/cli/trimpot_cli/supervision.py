"""Runs a worker for a person: progress, Ctrl-C, and a stop when the set-up looks wrong."""

import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

import trimpot
from trimpot_cli.display import Spec
from trimpot_cli.terminal import note, plain, remarks
from trimpot_cli.worker import Worker
from trimpot_simulators.adapter import Outcome, Simulator

_INTERRUPTED = 130
_UNATTENDED_GRACE_SECONDS = 3.0
_ALIKE_FAILURES = 12
_BAR_SECONDS = 0.5
_LOG_SECONDS = 5.0


class _TerminatedError(BaseException):
    pass


def supervise(session: trimpot.Session, simulator: Simulator, jobs: int) -> None:
    """Works until the session is done. Exits with 130 if interrupted."""
    with _Watch(session) as watch, _termination_raised():
        worker = Worker(session, simulator, jobs, watch.told)
        try:
            try:
                worker.run()
                return
            except KeyboardInterrupt:
                _let_finish(worker)
        except (KeyboardInterrupt, _TerminatedError):
            pass
        finally:
            worker.stop()
    note("Stopped. Every finished result is stored; the same command resumes.")
    raise typer.Exit(_INTERRUPTED)


def _let_finish(worker: Worker) -> None:
    if worker.is_busy and sys.stdin.isatty():
        note("Finishing the simulations under way. Press Ctrl-C again to drop them.")
        worker.finish()
    else:
        worker.finish(_UNATTENDED_GRACE_SECONDS)


@contextmanager
def _termination_raised() -> Iterator[None]:
    """A batch system or a closed terminal must not leave simulators running."""

    def terminate(*_: object) -> None:
        raise _TerminatedError

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # Under nohup, the hang-up stays ignored.
    previous = {
        each: signal.signal(each, terminate) for each in numbers if signal.getsignal(each) != signal.SIG_IGN
    }
    # A shell starts background jobs with SIGINT ignored, but whoever sends one to a worker means it.
    previous[signal.SIGINT] = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _Watch:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, session: trimpot.Session) -> None:
        self._session, self._spec = session, Spec(session.study())
        status = session.status()
        self._failures: list[str] | None = None if status.completed_trials + status.failed_trials else []
        self._lock = threading.Lock()
        self._next_update = 0.0
        columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=remarks, transient=True, disable=not remarks.is_terminal)
        self._task = self._bar.add_task("", total=status.budget)

    def __enter__(self) -> "_Watch":
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if remarks.is_terminal:
            self._bar.stop()

    def told(self, trial: trimpot.Trial, outcomes: dict[str, Outcome]) -> None:
        with self._lock:
            self._check_setup(trial, outcomes)
            if time.monotonic() < self._next_update:
                return
            self._next_update = time.monotonic() + (_BAR_SECONDS if remarks.is_terminal else _LOG_SECONDS)
        status = self._session.status()
        failed = f", {status.failed_trials} failed" if status.failed_trials else ""
        line = f"{status.spent:g}/{status.budget:g}{failed}  {self._spec.headline(self._session.closest())}"
        if remarks.is_terminal:
            self._bar.update(self._task, description=plain(line).plain, completed=status.spent, total=status.budget)
        else:
            note(line)

    def _check_setup(self, trial: trimpot.Trial, outcomes: dict[str, Outcome]) -> None:
        """A new session whose designs all fail alike would only burn its budget."""
        if self._failures is None:
            return
        self._failures.append(re.sub(r"[-+]?\d[\d.e+-]*", "", trial.failure))
        if not trial.failure or len(set(self._failures)) > 1:
            self._failures = None
        elif len(self._failures) == _ALIKE_FAILURES:
            log = next((f" See {each.log}." for each in outcomes.values() if each.log), "")
            raise trimpot.Error(
                f"the first {_ALIKE_FAILURES} designs all failed alike, so the set-up is the likely cause: "
                f"{trial.failure}.{log} To go on regardless, run this again."
            )
