"""Asks, simulates and tells, with a trial's corners in parallel."""

import logging
import os
import re
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import trimpot
from trimpot_optimizers.validation import MAX_NAME_LENGTH
from trimpot_proto.wire import MAX_METRICS
from trimpot_simulators.adapter import Job, Outcome, Simulator, ToolFaultError

_THIS_MACHINE = f"worker@{socket.gethostname()[:100]}"
_LEASE_SECONDS = 60.0
_POLL_SECONDS = 2.0
_FAULT_PAUSES = (0.5, 1.0, 2.0, 4.0)  # then the fault counts as lasting

_log = logging.getLogger("trimpot")

OnTold = Callable[[trimpot.Trial, dict[str, Outcome]], None]


@dataclass
class _Task:
    trial: trimpot.Trial
    corners_left: int
    outcomes: dict[str, Outcome] = field(default_factory=dict)


class Worker:
    """`run` returns when the session is done. However it ends, call `stop`."""

    def __init__(self, session: trimpot.Session, simulator: Simulator, jobs: int, on_told: OnTold) -> None:
        self._session, self._simulator, self._jobs, self._on_told = session, simulator, jobs, on_told
        self._pool = ThreadPoolExecutor(jobs, thread_name_prefix="simulation")
        self._changed = threading.Condition()
        self._unfinished = 0  # corners; the last of a trial counts until the trial is told
        self._error: Exception | None = None
        self._stopping = threading.Event()

    @property
    def is_busy(self) -> bool:
        return self._unfinished > 0

    def run(self) -> None:
        _reclaim_orphans(self._session)
        while True:
            # Asking no sooner than a simulator is free lets the algorithm see every result that it can.
            with self._changed:
                self._changed.wait_for(lambda: self._unfinished < self._jobs or self._error)
            if self._error:
                self.finish()
                raise self._error
            trials = self._session.ask(
                wait=_POLL_SECONDS, lease=_LEASE_SECONDS, worker=f"{_THIS_MACHINE}:{os.getpid()}"
            )
            for trial in trials:
                self._start(_Task(trial, len(trial.corners)))
            if not trials and self._session.status().done:
                self.finish()
                return

    def finish(self, seconds: float | None = None) -> None:
        """Waits for the trials under way to be told."""
        with self._changed:
            self._changed.wait_for(lambda: not self.is_busy, seconds)

    def stop(self, seconds: float = 5.0) -> None:
        """Ends the simulations under way, and releases their trials."""
        self._stopping.set()
        self._simulator.close()
        self.finish(seconds)
        self._pool.shutdown(wait=False)

    def _start(self, task: _Task) -> None:
        for corner in task.trial.corners:
            with self._changed:
                self._pool.submit(self._work_on, task, corner)
                self._unfinished += 1

    def _work_on(self, task: _Task, corner: str) -> None:
        self._guarded(lambda: task.outcomes.update(self._simulate(task.trial, corner)))
        with self._changed:
            task.corners_left -= 1
            is_last = not task.corners_left
        if is_last:
            self._guarded(lambda: self._hand_in(task))
        with self._changed:
            self._unfinished -= 1
            self._changed.notify_all()

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            self._error = self._error or error

    def _simulate(self, trial: trimpot.Trial, corner: str) -> dict[str, Outcome]:
        """Empty if the worker is stopping."""
        label = f"{self._session.name}-{trial.id}-{corner}"
        job = Job(label, trial.params, trial.corners[corner], trial.settings, trial.needs_sensitivities)
        pauses = iter(_FAULT_PAUSES)
        while not (self._stopping.is_set() or self._error):
            try:
                return {corner: self._simulator.simulate(job)}
            except ToolFaultError as fault:
                if self._stopping.is_set():
                    break
                pause = next(pauses, None)
                if pause is None:
                    raise trimpot.Error(f"the simulator keeps failing, at no cost to the budget: {fault}") from None
                _log.warning("trimpot: %s; trying again", fault)
                self._stopping.wait(pause)
        return {}

    def _hand_in(self, task: _Task) -> None:
        if len(task.outcomes) < len(task.trial.corners):
            self._session.release(task.trial)
            return
        results = {corner: _result(outcome) for corner, outcome in task.outcomes.items()}
        try:
            self._session.tell(task.trial, corners=results)
        except trimpot.Error as error:
            if error.code == "already_exists":  # the lease had run out, and another worker was quicker
                return
            if error.code == "invalid_argument":
                self._session.release(task.trial)
            raise
        self._on_told(task.trial, task.outcomes)


def _result(outcome: Outcome) -> trimpot.Result:
    """A deck that prints every node must not get its result refused. The study's own metrics come first."""
    names = [name for name in outcome.metrics if len(name) <= MAX_NAME_LENGTH][:MAX_METRICS]
    return trimpot.Result(
        metrics={name: outcome.metrics[name] for name in names},
        sensitivities={name: outcome.sensitivities[name] for name in names if name in outcome.sensitivities},
        failure=outcome.failure,
        runs=outcome.runs,
    )


def _reclaim_orphans(session: trimpot.Session) -> None:
    """The trials of this machine's dead workers come first, so that a killed run resumes exactly and at once."""
    if os.name != "posix":  # elsewhere, signal 0 is not a mere probe; the leases run out instead
        return
    for trial in session.trials("running"):
        host, _, pid = trial.worker.rpartition(":")
        if host == _THIS_MACHINE and re.fullmatch("[1-9][0-9]{0,8}", pid):
            try:
                os.kill(int(pid), 0)
            except ProcessLookupError:
                session.release(trial)
            except PermissionError:
                pass
