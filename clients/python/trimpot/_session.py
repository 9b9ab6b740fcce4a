"""One optimization on a server."""

import os
import socket
import uuid
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

from trimpot._errors import Error
from trimpot._heartbeats import Heartbeats, Held
from trimpot._results import (
    CornerResults,
    Metrics,
    Sensitivities,
    corners_to_wire,
    printable,
    sensitivities_to_wire,
    values_to_wire,
)
from trimpot._transport import Connection
from trimpot._trial import Status, Trial, status_from_wire, trial_from_wire
from trimpot_proto import optimizer_pb2 as pb

# A loop is alive to send heartbeats, so its lease can be short; a bare ask may hand its trials to a farm.
_LOOP_LEASE_SECONDS = 60.0
_ASK_LEASE_SECONDS = 3600.0
_POLL_SECONDS = 20.0


def worker_name() -> str:
    return f"{socket.gethostname()[:100]}:{os.getpid()}"


class Session:
    """From `Client.create_session` or `Client.session`. Several threads may share one."""

    def __init__(self, connection: Connection, heartbeats: Heartbeats, study: pb.Study) -> None:
        self._connection, self._heartbeats, self._study = connection, heartbeats, study

    @property
    def name(self) -> str:
        return self._study.name

    def __repr__(self) -> str:
        return f"<trimpot.Session {self.name!r} at {self._connection.address}>"

    def __iter__(self) -> Iterator[Trial]:
        """Asks, waits and sends heartbeats until the session is done.

        A trial that is still untold when the client closes is released. One that the caller lets go of gets
        no more heartbeats, and is handed out again within a minute.
        """
        while not (response := self._ask(1, _POLL_SECONDS, _LOOP_LEASE_SECONDS)).done:
            for message in response.trials:
                yield self._held_weakly(self._trial(message))

    def ask(self, count: int = 1, *, wait: float = 0.0, lease: float = _ASK_LEASE_SECONDS) -> list[Trial]:
        """Up to `count` trials. None means that the session is done, or awaits open trials: see `status`.

        Waits up to `wait` seconds for the first. Heartbeats renew the lease until the client closes.
        """
        if not 1 <= count < 2**31:
            raise Error(f"count: {count} is outside 1 to 256")
        trials = list(map(self._trial, self._ask(count, wait, lease).trials))
        for trial in trials:
            held = Held(trial._attempt, lease or _ASK_LEASE_SECONDS, lambda: True, release_on_close=False)
            self._heartbeats.hold(self.name, trial.id, held)
        return trials

    def tell(
        self,
        trial: Trial | int,
        metrics: Metrics | None = None,
        *,
        corners: CornerResults | None = None,
        sensitivities: Sensitivities | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> Trial:
        """Give `metrics`, with any `sensitivities`, for a trial of one corner; else `corners` by name.

        NaN or None is a metric that could not be measured. `params` are values that the tool rounded.
        """
        request = pb.TellRequest(
            metrics=values_to_wire(metrics, "metrics"),
            sensitivities=sensitivities_to_wire(sensitivities, "sensitivities"),
            corners=corners_to_wire(corners),
            params=values_to_wire(params, "params"),
        )
        return self._tell(trial, request)

    def fail(self, trial: Trial | int, why: str) -> Trial:
        """The design gave no result. This costs budget, and steers the search away."""
        return self._tell(trial, pb.TellRequest(failure=printable(why) or "failed"))

    def release(self, trial: Trial | int) -> None:
        """The tool is broken, not the design: the trial goes back at no cost."""
        held = self._heartbeats.drop(self.name, _id_of(trial))
        attempt = trial._attempt if isinstance(trial, Trial) else held
        self._connection.call(
            "Release", pb.ReleaseRequest(session=self.name, trial_id=_id_of(trial), attempt=attempt)
        )

    def best(self) -> list[Trial]:
        """The feasible trials that no other beats, best first by the first objective."""
        return list(map(self._trial, self._connection.call("Best", pb.BestRequest(session=self.name)).trials))

    def closest(self) -> Trial | None:
        """The best trial, or while none is feasible the one that misses the spec least."""
        response = self._connection.call("Best", pb.BestRequest(session=self.name))
        found = [response.closest] if response.HasField("closest") else response.trials
        return self._trial(found[0]) if found else None

    def trial(self, trial_id: int) -> Trial:
        request = pb.GetTrialRequest(session=self.name, trial_id=_id_of(trial_id))
        return self._trial(self._connection.call("GetTrial", request).trial)

    def trials(self, state: str | None = None) -> list[Trial]:
        """By id: all, or those that are "waiting", "running", "completed" or "failed"."""
        if state not in (None, "waiting", "running", "completed", "failed"):
            raise Error(f"state: {state!r} is not waiting, running, completed or failed")
        states = [f"TRIAL_STATE_{state.upper()}"] if state else []
        request = pb.ListTrialsRequest(session=self.name, page_size=1000, states=states)
        trials: list[Trial] = []
        while True:
            page = self._connection.call("ListTrials", request)
            trials += map(self._trial, page.trials)
            request.page_token = page.next_page_token
            if not request.page_token:
                return trials

    def status(self) -> Status:
        return status_from_wire(self._fetch())

    def _fetch(self) -> pb.Session:
        session: pb.Session = self._connection.call("GetSession", pb.GetSessionRequest(session=self.name)).session
        self._study = session.study
        return session

    def _ask(self, count: int, wait: float, lease: float) -> pb.AskResponse:
        request = pb.AskRequest(
            session=self.name,
            count=count,
            request_id=uuid.uuid4().hex,
            wait_seconds=wait,
            lease_seconds=lease,
            worker=worker_name(),
        )
        response: pb.AskResponse = self._connection.call("Ask", request, wait=min(max(wait, 0), 300))
        return response

    def _tell(self, trial: Trial | int, request: pb.TellRequest) -> Trial:
        request.session, request.trial_id = self.name, _id_of(trial)
        told = self._trial(self._connection.call("Tell", request).trial)
        self._heartbeats.drop(self.name, told.id)
        if not isinstance(trial, Trial):
            return told
        vars(trial).update(vars(told))
        return trial

    def _held_weakly(self, trial: Trial) -> Trial:
        reference = weakref.ref(trial)
        held = Held(trial._attempt, _LOOP_LEASE_SECONDS, lambda: reference() is not None, release_on_close=True)
        self._heartbeats.hold(self.name, trial.id, held)
        return trial

    def _trial(self, message: pb.Trial) -> Trial:
        return trial_from_wire(message, self._study)


def _id_of(trial: Trial | int) -> int:
    try:
        return trial.id if isinstance(trial, Trial) else pb.Lease(trial_id=int(trial)).trial_id
    except (TypeError, ValueError):
        raise Error(f"trial: must be a trial or its id, not {trial!r:.60}") from None
